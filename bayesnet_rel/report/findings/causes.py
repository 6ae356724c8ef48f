"""Why."""

from bayesnet_rel.plots.drawing.words import percent
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.findings.phrases import MOST_DESCRIBED, Finding, cut_short, joined, leaders, named

_NEARLY_ALL = 0.995


def why(answers: Answers) -> Finding | None:
    causes, sentences = answers.causes([None]).get(None), _shortage(answers.shortage_share)
    if causes is None:
        return None
    sets, circumstances = answers.combinations, ""
    if causes.attrs["few_samples"]:
        sentences.insert(0, "Few samples had a loss, so this is uncertain.")
    if len(sets) and not sets["out"].iloc[0]:
        share = percent(sets["share"].iloc[0])
        sentences.append(f"{share} of the losses would happen even with every component in service.")
        if sets["share"].iloc[0] >= 0.5:
            return Finding("The load itself", sentences)
    if "state" in causes:
        is_outage = causes["state"].isin(["down", "derated"])
        around, causes = causes[~is_outage].head(MOST_DESCRIBED), causes[is_outage]
        if len(around):
            circumstances = str(around.index[0])
            each = (
                f"“{name}” in {percent(row.posterior)} (against {percent(row.prior)} of the time)"
                for name, row in around.iterrows()
            )
            sentences.append(f"Of all losses, these hold: {joined(each)}.")
    if causes.empty:
        return Finding(circumstances or "No single outage", [*sentences, "No component stands out."])
    names, (prior, posterior) = leaders(causes["posterior"]), causes[["prior", "posterior"]].iloc[0]
    are_alike = len(leaders(causes.loc[names, "prior"])) == len(names)
    sentences.append(
        f"{named(answers.described, names, 'and')} {'is' if len(names) == 1 else 'are each'} down in about "
        f"{percent(posterior)} of losses{f', against {percent(prior)} of the time' * are_alike}."
    )
    answer = f"{cut_short(names, 'and')} failing"
    if circumstances and around["posterior"].iloc[0] - around["prior"].iloc[0] > posterior - prior:
        answer = f"{circumstances[0].upper()}{circumstances[1:]}, and {answer}"
    return Finding(answer, sentences)


def _shortage(share: float | None) -> list[str]:
    if share is None:
        return []
    if share >= _NEARLY_ALL:
        return [f"In {'nearly ' * (share < 1)}every loss, too little generation is left for the load."]
    if share <= 1 - _NEARLY_ALL:
        return [
            f"In {'nearly ' * (share > 0)}every loss, generation suffices but the grid cannot deliver it."
        ]
    return [f"Generation falls short in {percent(share)} of losses; in the rest, the grid cannot deliver it."]
