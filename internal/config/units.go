package config

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config/textfile"
)

var (
	sizeUnits = map[string]int64{
		"": 1, "b": 1, "byte": 1, "bytes": 1,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
		"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	}
	sizePattern = regexp.MustCompile(`^(\d{1,30}(?:\.\d{1,30})?) *([A-Za-z]*)$`)
	// grouped matches 1.500, which is 1500 in much of the world.
	grouped = regexp.MustCompile(`(^|[^\d])[1-9]\d{0,2}\.\d{3}($|[^\d])`)
	// unitGap matches the spaces in "1 m 30 s", but not those in "1 500ms".
	unitGap = regexp.MustCompile(` *(\pL+) *`)
	// days matches the start of "30d" or "1d12h".
	days = regexp.MustCompile(`^(\d{1,5})(?:days?|d)`)
)

const day = 24 * time.Hour

// ParseSize reads a number of bytes, such as "64MiB", "64 mib", "1.5GB" or
// "1024". KiB is 1024 and kB is 1000. It refuses what has two readings.
func ParseSize(text string) (int64, error) {
	text = textfile.Clean(text)
	if err := checkSeparators(text); err != nil {
		return 0, err
	}
	match := sizePattern.FindStringSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("%q is not a size; write a number of bytes, or one with a unit such as 64MiB", text)
	}
	number, unit := match[1], match[2]
	scale, known := sizeUnits[strings.ToLower(unit)]
	switch {
	case !known && len(unit) == 1 && strings.ContainsAny(unit, "kmgtKMGT"):
		stem := number + strings.ToUpper(unit)
		return 0, fmt.Errorf("%q is ambiguous; write %siB for powers of 1024 or %sB for powers of 1000", text, stem, stem)
	case !known:
		return 0, fmt.Errorf("%q has an unknown unit; use B, KiB, MiB, GiB, kB, MB or GB", text)
	case len(unit) == 2 && unit[0] < 'a' && unit[1] == 'b':
		return 0, fmt.Errorf("%q could be bits or bytes; give bytes, in %ciB or %[2]cB", text, unit[0])
	}
	size, _ := new(big.Rat).SetString(number) // the pattern admits only decimals
	size.Mul(size, big.NewRat(scale, 1))
	if !size.IsInt() {
		return 0, fmt.Errorf("%q is not a whole number of bytes; use a smaller unit", text)
	}
	if !size.Num().IsInt64() {
		return 0, fmt.Errorf("%q is too large", text)
	}
	return size.Num().Int64(), nil
}

// FormatSize writes size exactly, in the largest binary unit that divides it.
func FormatSize[T int | int64](size T) string {
	n := int64(size)
	for _, unit := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if scale := sizeUnits[strings.ToLower(unit)]; n != 0 && n%scale == 0 {
			return fmt.Sprint(n/scale, unit)
		}
	}
	return fmt.Sprint(n, "B")
}

// ParseDuration reads a duration such as "500ms", "500 MS", "1m30s" or "7d". It
// refuses a number with no unit.
func ParseDuration(text string) (time.Duration, error) {
	text = textfile.Clean(text)
	if err := checkSeparators(text); err != nil {
		return 0, err
	}
	if text != "" && strings.Trim(text, "0123456789.") == "" {
		return 0, fmt.Errorf(`%s has no unit; write "%[1]sms" or "%[1]ss"`, text)
	}
	var whole time.Duration
	rest := unitGap.ReplaceAllString(strings.ToLower(text), "$1")
	if match := days.FindStringSubmatch(rest); match != nil {
		count, _ := strconv.Atoi(match[1]) // the pattern admits only digits
		whole, rest = time.Duration(count)*day, "0s"+rest[len(match[0]):]
	}
	d, err := time.ParseDuration(rest)
	if err != nil || d > math.MaxInt64-whole {
		return 0, fmt.Errorf("%q is not a duration; write a number with ms, s, m, h or d, such as 500ms", text)
	}
	return whole + d, nil
}

// formatDuration writes d with no fraction, which could read as a grouping.
func formatDuration(d time.Duration) string {
	switch {
	case d%time.Second == 0:
		return fmt.Sprint(int64(d/time.Second), "s")
	case d%time.Millisecond == 0:
		return fmt.Sprint(d.Milliseconds(), "ms")
	}
	return fmt.Sprint(d.Nanoseconds(), "ns")
}

func checkSeparators(text string) error {
	if strings.Contains(text, ",") {
		return fmt.Errorf("%q is ambiguous: a comma may mark decimals or thousands; use a point for decimals and nothing for thousands", text)
	}
	if grouped.MatchString(text) {
		return fmt.Errorf("%q is ambiguous: the point may mark decimals or thousands; write a whole number, in a smaller unit if need be", text)
	}
	return nil
}
