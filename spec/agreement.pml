/*
 * The one-bit agreement of package bba, with FIRM, for any number of rounds.
 *
 * Assumes nothing about the votes: a member may vote either bit, late or never.
 * Guarantees one_bit and bit_was_voted, which phases.pml assumes.
 *
 * A round reads only its own messages and writes only those and the next round's
 * estimates. So every execution can be sorted by round, and one round is kept.
 */

#include "committee.pml"

mtype = {
	/* properties */
	one_bit, bit_was_voted,
	/* goals */
	decides_zero, decides_one, decides_on_firm, decides_after_round_3,
	/* broken rules */
	firm_after_zero, firm_one_short, aux_one_short, aux_not_durable,
	aux_not_accepted, repeat_one_short, decided_one_short
};

#define REPEAT_QUORUM (T + 1 - BREAKS(repeat_one_short))
#define ACCEPT_QUORUM (2 * T + 1)
#define AUX_QUORUM (M - T - BREAKS(aux_one_short))
#define FIRM_QUORUM (M - BREAKS(firm_one_short))
#define DECIDED_QUORUM (T + 1 - BREAKS(decided_one_short))

byte turn = 1; /* the round: 1, 2, 3, and then 4 and 5 for every even and odd one */
bool voted[2];

/* Who has said what, by bit. */
byte estimate[2], aux[2], nextEstimate[2], decided[2];
byte firm;

#define PARITY (turn % 2)
#define HEARD(set) (SIZE(set) + T)
#define ACCEPTED(b) (HEARD(estimate[b]) >= ACCEPT_QUORUM)
#define COUNTED(b) (ACCEPTED(b) || BREAKS(aux_not_accepted))
#define SENT_AUX (aux[0] | aux[1])

inline decide(b) {
	REQUIRE(one_bit, decided[1 - b] == 0);
	REQUIRE(bit_was_voted, voted[b]);
	REACH(decides_after_round_3, turn > 3 && decided[b] == 0);
	decided[b] = decided[b] | ONLY(me)
}

/* A member that has already repeated an estimate does not send its vote. */
inline vote(b) {
	d_step {
		turn == 1 && !HAS(estimate[0] | estimate[1], me);
		voted[b] = true;
		estimate[b] = estimate[b] | ONLY(me)
	}
}

inline repeatEstimate(b) {
	d_step {
		!HAS(estimate[b], me) && HEARD(estimate[b]) >= REPEAT_QUORUM;
		estimate[b] = estimate[b] | ONLY(me)
	}
}

/* Any accepted bit will do, which covers all advice from the king and its timeouts. */
inline sendAux(b) {
	d_step {
		(!HAS(SENT_AUX, me) || BREAKS(aux_not_durable)) && ACCEPTED(b);
		aux[b] = aux[b] | ONLY(me)
	}
}

/* A member may close a round again, and differently, as it can after a restart. */
inline closeAlike(b) {
	d_step {
		HAS(SENT_AUX, me) && COUNTED(b) && HEARD(aux[b]) >= AUX_QUORUM;
		nextEstimate[b] = nextEstimate[b] | ONLY(me);
		if
		:: b == PARITY ->
			decide(b);
			REACH(decides_zero, b == 0);
			REACH(decides_one, b == 1)
		:: else
		fi
	}
}

inline closeMixed() {
	d_step {
		HAS(SENT_AUX, me) && COUNTED(0) && COUNTED(1) && HEARD(SENT_AUX) >= AUX_QUORUM;
		nextEstimate[PARITY] = nextEstimate[PARITY] | ONLY(me)
	}
}

inline sayFirm() {
	d_step {
		turn == 1 && HAS(estimate[1], me) && (!HAS(estimate[0], me) || BREAKS(firm_after_zero));
		firm = firm | ONLY(me)
	}
}

inline decideOnFirm() {
	d_step {
		HEARD(firm) >= FIRM_QUORUM;
		decide(1);
		REACH(decides_on_firm, SENT_AUX == 0)
	}
}

inline decideOnDecided(b) {
	d_step {
		HEARD(decided[b]) >= DECIDED_QUORUM;
		decide(b)
	}
}

proctype member(byte me) {
end:	do
	:: vote(0)
	:: vote(1)
	:: repeatEstimate(0)
	:: repeatEstimate(1)
	:: sendAux(0)
	:: sendAux(1)
	:: closeAlike(0)
	:: closeAlike(1)
	:: closeMixed()
	:: sayFirm()
	:: decideOnFirm()
	:: decideOnDecided(0)
	:: decideOnDecided(1)
	od
}

init {
	byte i;
	atomic {
		for (i : 0 .. HONEST - 1) {
			run member(i)
		}
	}
	/* The round may end at any moment. A member that has not acted in it skips it. */
end:	do
	:: d_step {
		nextEstimate[0] | nextEstimate[1];
		turn = (turn == 5 -> 4 : turn + 1);
		estimate[0] = nextEstimate[0];
		estimate[1] = nextEstimate[1];
		nextEstimate[0] = 0;
		nextEstimate[1] = 0;
		aux[0] = 0;
		aux[1] = 0;
		firm = 0
	}
	od
}
