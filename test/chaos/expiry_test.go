//go:build unix

package chaos

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
)

// settling is how long a node may take to act on a retention that it has loaded.
const settling = time.Second

// period is a retention, and the time in which some node may have had it.
type period struct {
	config.Retention
	from, until time.Time // until is zero while it lasts
}

// retentions are those of a run so far, oldest first.
type retentions []period

// allow reports whether what began at one time may have been deleted by another. Under a
// bound on size anything may, since the test does not know in which order a node counts.
func (rs retentions) allow(began, seen time.Time) bool {
	return slices.ContainsFunc(rs, func(p period) bool {
		latest := seen
		if !p.until.IsZero() && p.until.Before(seen) {
			latest = p.until
		}
		return !p.from.After(seen) && !latest.Before(began) && (p.Size > 0 || p.Age > 0 && latest.Sub(began) >= p.Age)
	})
}

// retain must come before any node has the retention. Call replaced once all have it.
func (h *history) retain(r config.Retention) (replaced func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	earlier := len(h.retentions) - 1
	h.retentions = append(h.retentions, period{Retention: r, from: time.Now()})
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if earlier >= 0 {
			h.retentions[earlier].until = time.Now().Add(settling)
		}
	}
}

// checkExpiry looks at the first word that an instance has expired, among all that was said of it.
func (h *history) checkExpiry(s story, all []report, flag flagFunc) {
	i := slices.IndexFunc(all, func(r report) bool { return r.expired })
	if i < 0 {
		return
	}
	first, seen := all[i], s.expiredAt
	if seen.IsZero() {
		seen = time.Now()
	}
	if !h.retentions.allow(s.began, seen) {
		flag(expiredEarly, "%v after %v, from %s", first, seen.Sub(s.began), s.began.Format(time.StampMilli))
	}
	for _, r := range all {
		if size, known := h.sizes[r.value]; known && r.outcome == coolcore.Value && !r.expired && !r.other && size != first.size {
			flag(wrongSize, "%v, and %v of %d bytes", first, r, size)
			break
		}
	}
}
