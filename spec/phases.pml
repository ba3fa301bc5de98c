/*
 * Phases 1 to 4 and the vote of package coolcore, with the fast path. The profile
 * is lean, or wide if WIDE is defined.
 *
 * Assumes what agreement.pml guarantees: members decide one bit, which an honest
 * member voted. Guarantees one_outcome, enough_inputs and phase_4_ends.
 */

#include "committee.pml"

mtype = {
	/* properties */
	one_outcome, enough_inputs, phase_4_ends,
	/* goals */
	outputs_value, outputs_no_agreement, outputs_on_sure_vote,
	decodes_other_value, takes_own_symbol,
	/* broken rules */
	links_one_short, link_ignores_match, no_masking, full_one_short,
	sure_one_link_short, supporters_one_short, support_ignores_self,
	vote_one_short, vote_on_t_holders, vouchers_one_short,
	own_symbol_one_short, no_own_symbol, decode_one_short
};

#ifdef WIDE
#define K (M - 2 * T)
#else
#define K 2 /* lean's k, at m = 4 and at m = 5 */
#endif

#define LINK_QUORUM (M - T - BREAKS(links_one_short))
#define FULL_QUORUM (K + T - BREAKS(full_one_short))
#define SUPPORT_QUORUM (M - T - BREAKS(supporters_one_short))
#define SURE_LINKS (M - BREAKS(sure_one_link_short))
#define VOTE_QUORUM (BREAKS(vote_on_t_holders) -> T : 2 * T + 1 - BREAKS(vote_one_short))
#define VOUCH_QUORUM (T + 1 - BREAKS(vouchers_one_short))
#define OWN_QUORUM (M - T - BREAKS(own_symbol_one_short))
#define DECODE_QUORUM (K + T - BREAKS(decode_one_short))

/* A value has the number of the first member with that input. */
#define OTHER HONEST /* a value or symbol that belongs to no honest input */
#define NO_AGREEMENT (HONEST + 1)
#define OPEN (HONEST + 2)

/* What follows from the inputs, and so never changes. */
byte withInput;
byte value[HONEST];
byte owners[HONEST + 1];           /* by value: the members with that input */
byte alike[(HONEST + 1) * HONEST]; /* see ALIKE */
byte links[HONEST];                /* the honest members to which a link can be 1 */
byte faultyLinks;                  /* the members whose link to a faulty one can be 1 */
byte sure;                         /* the members that can become sure */

/* The members whose input has the same symbol at point p as that of v. */
#define ALIKE(v, p) alike[(v) * HONEST + (p)]

/* Who has said what. */
byte passed[4];           /* by phase: those that have ever said 1; all with an input for 0 */
byte failed;              /* those whose s3 is 0 */
byte fitting[HONEST + 1]; /* by value: those that sent its symbol as their own */
byte unfitting[HONEST];   /* by value: those that sent another symbol as their own */
byte finished;            /* those that have output a value */
bool voted[2];

byte agreed = OPEN;
byte outcome = OPEN;
byte liars = T; /* the faulty members that still speak */

hidden byte j, p, n;

#define HOLDERS passed[3]
#define HEARD(set) (SIZE(set) + liars)
#define IS_VALUE(v) (owners[v] != 0)

/* Inputs */

/* Member i's symbol at the point is that of member like, or a new one if like is i. */
inline matchSymbol(like) {
	d_step {
		like <= i && HAS(withInput, like);
		n = ALIKE(like, point) | ONLY(i);
		for (j : 0 .. i) {
			ALIKE(j, point) = (HAS(n, j) -> n : ALIKE(j, point))
		}
		skip
	}
}

/* Two inputs share every symbol or fewer than k. */
inline nameValue() {
	value[i] = i;
	for (j : 0 .. i - 1) {
		n = 0;
		for (p : 0 .. HONEST - 1) {
			n = n + HAS(ALIKE(i, p), j)
		}
		if
		:: n == HONEST -> value[i] = value[j]
		:: n >= K && n < HONEST -> possible = false
		:: else
		fi
	}
	owners[value[i]] = owners[value[i]] | ONLY(i)
}

/* Whether member at finds the offer of member from equal to its own symbol. */
#define MATCH(at, from) HAS(ALIKE(at, at), from)

#ifdef WIDE
/* Honest member by's report is 1 for i. Its entry for a faulty member can be anything. */
#define REPORTS_SELF(by) (MATCH(by, i) || (BREAKS(support_ignores_self) && HAS(withInput, by)))

inline deriveLinks() {
	for (j : 0 .. HONEST - 1) {
		n = T;
		for (p : 0 .. HONEST - 1) {
			n = n + (REPORTS_SELF(p) && MATCH(p, j))
		}
		links[i] = links[i] | (j == i || n >= SUPPORT_QUORUM) << j
	}
	n = T;
	for (p : 0 .. HONEST - 1) {
		n = n + REPORTS_SELF(p)
	}
	faultyLinks = faultyLinks | (n >= SUPPORT_QUORUM) << i;
	sure = sure | (SIZE(links[i]) + T * HAS(faultyLinks, i) >= SURE_LINKS) << i
}
#else
#define SAYS_FULL(by) (ALIKE(by, by) == EVERYONE)

inline deriveLinks() {
	n = T;
	for (j : 0 .. HONEST - 1) {
		links[i] = links[i] | (MATCH(i, j) && (MATCH(j, i) || BREAKS(link_ignores_match))) << j;
		n = n + SAYS_FULL(j)
	}
	faultyLinks = faultyLinks | ONLY(i);
	sure = sure | (n >= FULL_QUORUM) << i
}
#endif

/* Phases 1 to 3 and the vote */

#define ENOUGH_LINKS(set) (SIZE(links[me] & (set)) + liars * HAS(faultyLinks, me) >= LINK_QUORUM)
#define MASK(phase) (BREAKS(no_masking) -> EVERYONE : passed[phase - 1])

/* A 0 in Phase 1 or 2 is not recorded, since a restart can replace it with a 1. */
inline pass(phase) {
	d_step {
		HAS(passed[phase - 1] & ~passed[phase] & ~failed, me) &&
			(ENOUGH_LINKS(MASK(phase)) || HAS(sure, me));
		passed[phase] = passed[phase] | ONLY(me)
	}
}

inline passAllPhases() {
	d_step {
		HAS(withInput & ~HOLDERS & ~failed, me) && (ENOUGH_LINKS(EVERYONE) || HAS(sure, me));
		HOLDERS = HOLDERS | ONLY(me)
	}
}

/* A timeout can come at any moment, so this covers every other reason for a 0. */
inline fail() {
	d_step {
		!HAS(HOLDERS | failed, me);
		failed = failed | ONLY(me)
	}
}

inline voteZero() {
	d_step {
		!voted[0];
		voted[0] = true
	}
}

inline voteOne() {
	d_step {
		!voted[1] && (HEARD(HOLDERS) >= VOTE_QUORUM || HAS(sure & HOLDERS, me));
		voted[1] = true
	}
}

/* This step is the whole assumption about the one-bit agreement. */
inline agree(b) {
	d_step {
		agreed == OPEN && voted[b];
		agreed = b
	}
}

/* Phase 4 */

inline record(result) {
	REQUIRE(one_outcome, outcome == OPEN || outcome == result);
	outcome = result
}

inline outputNoAgreement() {
	d_step {
		agreed == 0 && outcome != NO_AGREEMENT;
		record(NO_AGREEMENT);
		REACH(outputs_no_agreement, true)
	}
}

inline sendSymbol(source) {
	fitting[source] = fitting[source] | ONLY(me);
	for (j : 0 .. HONEST - 1) {
		if
		:: IS_VALUE(j) && HAS(ALIKE(source, me), j) -> fitting[j] = fitting[j] | ONLY(me)
		:: else -> unfitting[j] = unfitting[j] | ONLY(me)
		fi
	}
	skip
}

/* A member may output again, as it does if it crashed before the outcome was stored. */
#define NEW_OUTPUT(v) (agreed == 1 && (!HAS(finished, me) || outcome != v))

inline output(result) {
	REQUIRE(enough_inputs, SIZE(owners[result]) >= T + 1);
	record(result);
	finished = finished | ONLY(me);
	sendSymbol(result)
}

inline outputInput() {
	d_step {
		HAS(HOLDERS, me) && NEW_OUTPUT(value[me]);
		REACH(outputs_value, true);
		REACH(outputs_on_sure_vote, SIZE(HOLDERS) + T < VOTE_QUORUM);
		output(value[me])
	}
}

/* The members that send this one v's symbol: as an offer, and as a repair. */
#define OFFERS(v) ALIKE(v, me)
#define REPAIRS(v) (finished != 0 && HAS(ALIKE(v, me), outcome) -> finished : 0)

/* A member's own symbol is not stored, so it may take another one later. */
#define NEW_SYMBOL(v) (agreed == 1 && !HAS(fitting[v], me))

inline takeVouchedSymbol(v) {
	d_step {
		(v == OTHER || IS_VALUE(v)) && NEW_SYMBOL(v) &&
			HEARD((HAS(failed, me) -> OFFERS(v) & HOLDERS : 0) | REPAIRS(v)) >= VOUCH_QUORUM;
		sendSymbol(v)
	}
}

inline takeOwnSymbol() {
	d_step {
		!BREAKS(no_own_symbol) && HAS(withInput & failed, me) && NEW_SYMBOL(value[me]) &&
			HEARD(OFFERS(me) | REPAIRS(me)) >= OWN_QUORUM;
		REACH(takes_own_symbol, SIZE(HOLDERS) + T < VOTE_QUORUM);
		sendSymbol(value[me])
	}
}

/* Any member may decode, whatever its s3, so this covers learners too. */
inline decode(v) {
	d_step {
		IS_VALUE(v) && NEW_OUTPUT(v) && HEARD(fitting[v]) >= DECODE_QUORUM;
		REACH(decodes_other_value, HAS(withInput & failed, me) && value[me] != v);
		output(v)
	}
}

/* A value that is no input fits at most k - 1 of the symbols that an input fits. */
#define SENDERS (fitting[0] | unfitting[0])
#define LEAVES_ROOM(v) (!IS_VALUE(v) || HEARD(unfitting[v]) + K - 1 >= DECODE_QUORUM)

inline decodeOther() {
	d_step {
		agreed == 1 && HEARD(SENDERS) >= DECODE_QUORUM && ALL(LEAVES_ROOM);
		REQUIRE(enough_inputs, SIZE(owners[OTHER]) >= T + 1);
		REQUIRE(one_outcome, outcome == OPEN)
	}
}

proctype member(byte me) {
end:	do
#ifdef WIDE
	:: passAllPhases()
#else
	:: pass(1)
	:: pass(2)
	:: pass(3)
#endif
	:: fail()
	:: voteZero()
	:: voteOne()
	:: outputNoAgreement()
	:: outputInput()
	ANY_OF(takeVouchedSymbol)
	:: takeVouchedSymbol(OTHER)
	:: takeOwnSymbol()
	ANY_OF(decode)
	:: decodeOther()
	od
}

init {
	byte i, point;
	bool possible = true;
	atomic {
		for (i : 0 .. HONEST - 1) {
			if
			:: skip /* no input */
			:: withInput = withInput | ONLY(i);
				for (point : 0 .. HONEST - 1) {
					if
					ANY_OF(matchSymbol)
					fi
				}
				skip;
				d_step { nameValue() }
			fi;
end_impossible:		possible
		}
		skip;
		d_step {
			for (i : 0 .. HONEST - 1) {
				if
				:: HAS(withInput, i) -> deriveLinks()
				:: else
				fi
			}
			passed[0] = withInput;
			point = 0
		}
		for (i : 0 .. HONEST - 1) {
			run member(i)
		}
	}
end:	do
	:: agree(0)
	:: agree(1)
	:: d_step { agreed == 1 && liars > 0; liars = 0 }
	/* Promela's timeout holds when no other step can be taken. */
	:: atomic { timeout; REQUIRE(phase_4_ends, agreed == 0 || finished == EVERYONE) }
	od
}
