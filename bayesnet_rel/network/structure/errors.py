"""The errors that only a network raises."""

from cases.errors import InputError


class ImpossibleEvidenceError(InputError):
    """The evidence has probability 0 in the network, so nothing can be concluded from it.

    >>> import bayesnet_rel as br
    >>> net = br.learn(br.assess(br.load_case("rbts")))
    >>> try:
    ...     net.causes(given={"L9": "down", "B6": "served"})
    ... except br.ImpossibleEvidenceError as error:
    ...     print(error)
    The evidence (L9 down, B6 served, LOL lost) has probability 0 in this network...
    """


class TooLargeError(InputError):
    """A question, a table or an export was refused because of the memory it would take.

    >>> import bayesnet_rel as br
    >>> try:
    ...     br.learn(br.assess(br.load_case("rbts")), structure="layered", max_parents=40)
    ... except br.TooLargeError as error:
    ...     print(error)
    A bus with 40 parents needs a table of 2^40 rows...
    """
