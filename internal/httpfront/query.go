package httpfront

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/words"
)

// maxWait is the longest that a caller may choose to wait for an outcome.
const maxWait = 10 * time.Minute

// query holds a request's parameters. One with an empty value counts as not given.
type query struct {
	leader      int
	wait        *time.Duration
	from, limit uint64
	follow      bool
}

// parseQuery refuses what it does not know, since a misspelt leader would use up another name.
func parseQuery(raw string, known []string) (q query, err error) {
	var seen []string
	for pair := range strings.SplitSeq(raw, "&") {
		key, text, hasValue := strings.Cut(pair, "=")
		switch {
		case pair == "":
			continue
		case known == nil:
			return q, invalid.errorf("this request takes no parameters, and was given %q", words.Untrusted(key))
		case !slices.Contains(known, key):
			return q, invalid.errorf("there is no parameter %q; choose from %s, and write a ? in a name as %%3F",
				words.Untrusted(key), strings.Join(known, ", "))
		case slices.Contains(seen, key):
			return q, invalid.errorf("the parameter %s is given twice; give it once", key)
		case !hasValue:
			text = "true"
		}
		seen = append(seen, key)
		if decoded, err := url.QueryUnescape(text); err == nil {
			text = decoded
		}
		if want, ok := q.set(key, text); !ok && text != "" {
			return q, invalid.errorf("%s is %q; give %s", key, words.Untrusted(text), want)
		}
	}
	return q, nil
}

// set reads one parameter. If the text is not what is wanted, it leaves the default.
func (q *query) set(key, text string) (want string, ok bool) {
	var err error
	switch key {
	case "leader":
		var leader uint64
		leader, err = strconv.ParseUint(text, 10, 16)
		q.leader = int(leader)
		return "a member's number, from 1", err == nil && leader > 0
	case "wait":
		seconds, err := strconv.ParseFloat(text, 64)
		if ok = err == nil && seconds >= 0 && seconds <= maxWait.Seconds(); ok {
			q.wait = new(time.Duration(seconds * float64(time.Second)))
		}
		return "a number of seconds, from 0 to " + strconv.Itoa(int(maxWait.Seconds())), ok
	case "from":
		q.from, err = strconv.ParseUint(text, 10, 64)
		return "an entry's index", err == nil
	case "limit":
		q.limit, err = strconv.ParseUint(text, 10, 64)
		return "a number of entries", err == nil
	default:
		q.follow, err = strconv.ParseBool(text)
		return "true or false", err == nil
	}
}
