/*
 * What both models share. docs/specification.md explains the abstraction.
 *
 * The state holds what honest members have ever said, and no inboxes. A step may
 * rest on any of that, and on whatever suits it from the faulty members.
 */

#ifndef M
#define M 4
#endif
#define T 1
#define HONEST (M - T) /* members 0 to HONEST - 1; no rule depends on a member's number */

/* A set of honest members is a byte with one bit for each. */
#define ONLY(i) (1 << (i))
#define HAS(set, i) (((set) >> (i)) & 1)
#define EVERYONE (ONLY(HONEST) - 1)

#if HONEST == 3
#define SIZE(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2))
#define ALL(holds) (holds(0) && holds(1) && holds(2))
#define ANY_OF(step) :: step(0) :: step(1) :: step(2)
#elif HONEST == 4
#define SIZE(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2) + HAS(set, 3))
#define ALL(holds) (holds(0) && holds(1) && holds(2) && holds(3))
#define ANY_OF(step) :: step(0) :: step(1) :: step(2) :: step(3)
#else
#error M must be 4 or 5
#endif

/* BROKEN names the one rule to break. */
#ifndef BROKEN
#define BROKEN 0
#endif
#define BREAKS(rule) (BROKEN == rule)

/*
 * TARGET names the one property or goal to search for. Without it, every property
 * is checked. Reaching a goal fails an assertion, since that is what Spin reports.
 */
#ifndef TARGET
#define TARGET 0
#endif
#define REQUIRE(property, holds) assert((TARGET != 0 && TARGET != property) || (holds))
#define REACH(goal, reached) assert(TARGET != goal || !(reached))
