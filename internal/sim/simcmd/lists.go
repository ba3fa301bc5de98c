package simcmd

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

// maxRuns keeps a mistyped range from filling the memory.
const maxRuns = 10_000_000

// scale is how a list of numbers is written.
type scale struct {
	parse   func(text string) (uint64, error)
	step    uint64 // of a range that gives none, and the least that it may give
	next    func(n, step uint64) (uint64, bool)
	example string
}

var (
	counts = scale{
		parse: parseCount,
		step:  1, next: func(n, step uint64) (uint64, bool) { return n + step, n <= math.MaxUint64-step },
		example: "4,7,10 or 4..16, or 4..64:3 for every third",
	}
	// Sizes span orders of magnitude, so their step is a factor.
	sizes = scale{
		parse: func(text string) (uint64, error) { size, err := config.ParseSize(text); return uint64(size), err },
		step:  2, next: func(n, step uint64) (uint64, bool) { return max(n*step, 1), n <= math.MaxUint64/step },
		example: "1KiB,1MiB, or 1KiB..1MiB to double, or 1KiB..1MiB:4 to multiply by four",
	}
)

// parseCount also takes what a single run's flags do, such as 0x10 and 1_000.
func parseCount(text string) (uint64, error) {
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return n, nil
	}
	return strconv.ParseUint(text, 0, 64)
}

// numbers reads the items of a flag, each a number or a range, in their order and once each.
func (s scale) numbers(flag string, items []string) (all []uint64, err error) {
	seen := map[uint64]bool{}
	for _, item := range items {
		first, last, step, err := s.bounds(item)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
		for n, more := first, true; more && n <= last; n, more = s.next(n, step) {
			if !seen[n] {
				seen[n], all = true, append(all, n)
			}
			if len(all) > maxRuns/10 {
				return nil, fmt.Errorf("--%s has over %s numbers; give fewer", flag, comma(maxRuns/10))
			}
		}
	}
	return all, nil
}

func (s scale) bounds(item string) (first, last, step uint64, err error) {
	span, stepText, hasStep := strings.Cut(item, ":")
	from, to, isRange := strings.Cut(span, "..")
	if !isRange {
		to = from
	}
	first, badFirst := s.parse(strings.TrimSpace(from))
	last, badLast := s.parse(strings.TrimSpace(to))
	step = s.step
	if hasStep {
		step, _ = strconv.ParseUint(strings.TrimSpace(stepText), 10, 32) // 0 is refused below
	}
	switch {
	case badFirst != nil && !isRange && !hasStep && s.step > 1:
		return 0, 0, 0, badFirst // it says what is wrong with the size
	case badFirst != nil || badLast != nil || step < s.step || hasStep && !isRange:
		return 0, 0, 0, fmt.Errorf("%q is neither a number nor a range; write %s", item, s.example)
	case first > last:
		return 0, 0, 0, fmt.Errorf("%q runs backwards; write %s..%s", item, to, from)
	}
	return first, last, step, nil
}

// choices reads the items of a flag, each a name or "all", in their order and once each.
func choices[T ~string](flag string, items []string, known []T) (all []T, err error) {
	for _, item := range items {
		named := []T{T(strings.TrimSpace(item))}
		if named[0] == "all" {
			named = known
		} else if !slices.Contains(known, named[0]) {
			return nil, fmt.Errorf("--%s: there is no %q; use any of %s, or all", flag, item, sim.Names(known))
		}
		for _, name := range named {
			if !slices.Contains(all, name) {
				all = append(all, name)
			}
		}
	}
	return all, nil
}
