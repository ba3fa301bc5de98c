package config

import (
	"testing"
	"time"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"64MiB": 64 << 20, " 64 mib ": 64 << 20, "64\u00a0MIB": 64 << 20, "67108864": 64 << 20,
		"1.5KiB": 1536, "0.125GiB": 128 << 20, "64MB": 64e6, "64mb": 64e6, "2kB": 2000, "010": 10, "0": 0, "7 bytes": 7,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"64M": "64MiB", "1,5MiB": "comma", "1.500MiB": "point", "8Mb": "bits", "1.5": "whole number",
		"": "not a size", "-1": "not a size", "1 024": "not a size", "3 parsecs": "unknown unit", "9999999TiB": "too large",
	} {
		_, err := ParseSize(text)
		wantError(t, err, want)
	}
	for size, want := range map[int]string{0: "0B", 1000: "1000B", 1536: "1536B", 1 << 30: "1GiB", 1025 << 10: "1025KiB"} {
		equal(t, FormatSize(size), want)
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"500ms": 500 * time.Millisecond, " 500 MS": 500 * time.Millisecond, "1m 30s": 90 * time.Second, "1.5m": 90 * time.Second,
	} {
		equal(t, must(ParseDuration(text)), want)
	}
	for text, want := range map[string]string{
		"500": "no unit", "0": "no unit", "1,5s": "comma", "1.500ms": "point", "1 5s": "not a duration", "": "not a duration",
	} {
		_, err := ParseDuration(text)
		wantError(t, err, want)
	}
}
