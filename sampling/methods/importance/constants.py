"""Every number that tunes the importance sampler, with its reason. None of them can bias an estimate."""

# Situations
MOST_GROUPS = 12  # each mode has a table for each group; 12 follow a temperature to about a tenth
BANDS = 128  # in a group; LOLP changes by a few per cent within one
BANDS_OF_PROFILES = 512  # with several profiles, a local mode's worst hours are spread over all bands
BAND_POWER = 3  # bands are narrow at the top, where loss happens
MOST_WITNESSES = 1 << 15  # the situations in which each margin is worked out; a year's hours all fit

# A mode's table
LEVELS_PER_OUTAGE = 96  # sizes are rounded up to a level, which then adds half a per cent to their total
FEWEST_LEVELS, MOST_LEVELS = 256, 8192
REFINEMENT = 16  # times as many, where most of the probability lies within the rounding of the margin
MOST_TABLE_CELLS = 1 << 23  # 64 MB
REACH_SIZES, REACH_SIGMAS = 3, 10  # a table ends this many largest outages and deviations past the margin
AMPLE = 1.25  # times the load; an asset that large is clear of the margin whatever the rounding
FEW_ASSETS = 16  # up to here every outage is left to chance, so that near misses lack each in turn
NEAR_MISS_RATIOS = (8.0, 5.0)  # each rung short of a loss is this many times as likely as the next
DEEP_RATIOS = (3.0, 3.0, 4.0, 6.0, 10.0, 20.0, 50.0, 100.0)  # down to a depth of one loss in 2e8
LEAST_PROBABILITY = 1e-150  # its square, which the errors need, is still a number

# Shares of the samples
WARY_DEFENSIVE_SHARE = 0.5  # if the search is incomplete, what it missed is met only by plain samples
WIDE_SHARE = 0.03  # keeps looking for what no mode holds
WIDE_OUTAGES = (2, 2)  # the units and the other events that a wide sample adds, on average
EXTRA_OUTAGE_SHARE = 0.25  # of a mode's samples have one unrelated outage, which can decide who sheds
# Before any fit, by what they serve. The even part lets a pilot judge the least likely modes too.
LOLP_SHARE, EDNS_SHARE, BUS_SHARE, EVEN_SHARE = 0.3, 0.4, 0.22, 0.08
NEAR_MISS_SHARE = 0.1  # shows the network where loss ends, and finds the modes next to a known one
NEAR_MISS_SHARE_NONLINEAR = 0.35  # losses and voltages make an AC grid shed before the DC inequality says
DEPTH_SHARE = 0.4  # of the buses' share goes evenly to all depths: the last bus in the order needs a deep one
FIT_STEPS = 6  # each halves the distance to the best shares, on a log scale
MOST_TRUST = 0.65  # in the fit; the rest stays as it was, for what the pilot did not meet
HALF_TRUST_LOSSES = 100  # a pilot with this many losses is trusted half as far
BUS_EMPHASIS, BUS_EMPHASIS_ASKED = 0.2, 0.75  # the buses' part in the fit, without and with bus_cov

# The search. Its efforts are those of the first round, and double with each further one.
MOST_ROUNDS = 7
COMMON_LOLP = 0.04  # from here on, LEAST_SAMPLES make up for having no search, at a cov of 1 %
LOSSES_TO_COVER = 600  # plain draws that meet so many replace a search at 1 %, so it may cost no more
SETTLED = 5e-4  # a round that finds less than this share of LOLP and EDNS ends the search
RARE_LOLP = 1e-4  # below this no plain draw would meet what one round misses, so there are at least two
HEAVY = 100.0  # a loss that weighs this many times the mean is too seldom drawn for its error to show
PILOT_SAMPLES, PILOT_SAMPLES_PER_MODE = 2048, 8
STRESS_SAMPLES_PER_EVENT, FEWEST_STRESS_SAMPLES = 10, 1024
# The outages that stress draws add on average, as (units, other events).
WIDENINGS = ((0, 2), (0, 4), (0, 8), (2, 1), (3, 3), (6, 2), (4, 0), (10, 0), (12, 6))
LOCAL_SAMPLES = 6  # for each event and each factor e in 1 / LOLP, as a rarer loss has more cuts that matter
MOST_LOCAL_WORDS = 1 << 23  # 64 MB of their states, which thousands of units would pass
LOCAL_STEPS = 32  # of the walk that picks their outages, which gets about three branches away
LEAST_EAGERNESS = 0.15  # a walk fails from this share to all of what it meets
USUAL_DEGREE = 6  # the units and branches at a bus that is no hub
HARDEST_SHARE = 0.75  # of the walks are in their group's hardest situation, where a cut is surest to shed
RAREST_BUS = 1e-7  # of LOLP: the search looks for a bus's own cuts down to here
PAIRS_PER_EVENT = 120  # so every double outage is tried up to 240 events
HUB_COMPONENTS = 100  # a bus with more would give too many nearby pairs, and is seldom weak
STRIPPED_PER_EVENT, FEWEST_STRIPPED = 0.5, 48
SOLVES_TO_STRIP = 16  # about what one state takes
RARITY_NOISE = 4.0  # on the log probability, so that stripping does not always leave the same cut
PRICED_PER_EVENT, FEWEST_PRICED = 0.1, 8  # cuts whose linear programme is solved for its prices
LEAST_PRICE = 1e-3  # a smaller one would only lengthen the mode's table
CONTRACTIONS, MOST_CONTRACTED_BUSES = 48, 100_000  # runs, and their buses in all
TILTS = 24  # at which Chernoff's bound is tried; a factor of about 1.6 apart
NEGLIGIBLE = 1e-4  # the sets left out have bounds that add up to less than this share of LOLP and EDNS
NEGLIGIBLE_AT_BUS = 1e-2  # a bus takes its likeliest new set, if that is above this share of its LOLP
FEW_LOSSES = 8  # a bus with fewer in the pilot gets a mode for the shortage that reaches it
# In all new sets together. Most sets differ little from a likelier one, and only slow the weights down.
SET_EVENTS_PER_EVENT, FEWEST_SET_EVENTS = 4, 400
MOST_SET_EVENTS = 60_000  # in the sets that are looked through for the buses' sake

# Time, at the model's nominal speed, so that a seed fixes the result
TUNING_S, SLOW_TUNING_S = 25.0, 10.0
FEWEST_SOLVES, FEWEST_SLOW_SOLVES = 1000, 200
PRICING_S, PRICING_S_PER_BUS = 8.0, 2e-5  # for all linear programmes, and what one takes
WORTH_SPREADING_S = 1.0  # less work than this is done before workers have started

# Stopping
FIRST_BATCH = 4096  # a well tuned mixture reaches 1 % in two or three times as many
# It looks precise far sooner, before a part that weighs HEAVY has shown. A longer search makes one likelier.
LEAST_SAMPLES, LEAST_SAMPLES_AFTER_LONG_SEARCH = 10_000, 20_000
REPAIRS_TRIED = 2.0  # for LOLF, in each sample; most samples are losses, so this is most of the work
BELOW_BOUND_SIGMAS = 4.0  # by chance, once in 30,000 runs
UNSETTLED_PER_COV = 0.5  # a last round that found less than this share of `cov` leaves no doubt
UNSEEN_SAMPLES = 3.0  # an event that this many samples should have shown is seen 19 times in 20
WORTH_COVERING = 0.1  # of the cap on samples: up to here, plain samples make up for an incomplete search
PILOT_SLACK = 1.3  # the pilot's LOLP, from which that number follows, may be this much too high
