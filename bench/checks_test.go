package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/cool-bft/cool/internal/config"
)

// serve returns the address of a server that always gives the same answer.
func serve(t *testing.T, answer string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, answer) }))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestWrongSymbolsMustHaveBeenCorrected(t *testing.T) {
	for corrected, enough := range map[int]bool{0: false, 179: false, 180: true} {
		metrics := fmt.Sprint("# TYPE cool_corrected_symbols_total counter\ncool_corrected_symbols_total ", corrected)
		if err := checkCorrected(t.Context(), config.Node{HTTP: serve(t, metrics)}, 100, 2); (err == nil) != enough {
			t.Errorf("with %d of 200 corrected: %v", corrected, err)
		}
	}
}

func TestOnlyACommittedTransactionCounts(t *testing.T) {
	for answer, counts := range map[string]bool{
		`{"result": {"check_tx": {"code": 0}, "tx_result": {"code": 0}, "height": "7"}}`: true,
		`{"result": {"check_tx": {"code": 0}, "tx_result": {"code": 1}, "height": "7"}}`: false,
		`{"result": {"check_tx": {"code": 2}, "tx_result": {"code": 0}, "height": "0"}}`: false,
		`{"error": {"message": "Internal error", "data": "timed out"}}`:                  false,
		`{}`: false,
	} {
		if err := newCometClient([]string{serve(t, answer)}).commit(t.Context(), "name", randomValue(kib)); (err == nil) != counts {
			t.Errorf("%s: got %v", answer, err)
		}
	}
}

func TestTransactionKeepsTheSizeOfTheValue(t *testing.T) {
	name, value, _ := bytes.Cut(transaction("name", randomValue(mib)), []byte("="))
	if string(name) != "name" || len(value) != mib || bytes.ContainsAny(value, "=:") {
		t.Errorf("got %d bytes under %q, want %d without = or :", len(value), name, mib)
	}
}

func TestEachIndexMustBeAcknowledgedOnce(t *testing.T) {
	for name, c := range map[string]struct {
		indexes []uint64
		good    bool
	}{
		"in any order":       {[]uint64{2, 3, 1}, true},
		"one twice":          {[]uint64{1, 2, 2}, false},
		"an entry too many":  {[]uint64{1, 2}, false},
		"an entry too few":   {[]uint64{1, 2, 3, 4}, false},
		"one beyond the end": {[]uint64{1, 2, 4}, false},
		"zero":               {[]uint64{0, 1, 2}, false},
	} {
		var receipts []receipt
		for _, index := range c.indexes {
			receipts = append(receipts, receipt{index: index})
		}
		if _, err := digestsByIndex(receipts, 3); (err == nil) != c.good {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAMemberMustHaveBeenExcluded(t *testing.T) {
	for excluded, good := range map[int]bool{0: false, 1: true} {
		metrics := fmt.Sprint("# TYPE cool_log_excluded gauge\ncool_log_excluded{member=\"1\"} ", excluded)
		if err := checkExcluded(t.Context(), []config.Node{{HTTP: serve(t, metrics)}}, 1); (err == nil) != good {
			t.Errorf("with %d excluded: %v", excluded, err)
		}
	}
}

func TestANodeHasStartedWhenItHasTheWholeLog(t *testing.T) {
	const metrics = "# TYPE cool_log_index gauge\ncool_log_index %d\n# TYPE cool_log_missing_entries gauge\ncool_log_missing_entries %d"
	for state, started := range map[[2]int]bool{{99, 0}: false, {100, 1}: false, {100, 0}: true} {
		node := config.Node{HTTP: serve(t, fmt.Sprintf(metrics, state[0], state[1]))}
		if err := checkApplied(t.Context(), []config.Node{node}, 100); (err == nil) != started {
			t.Errorf("at entry %d of 100, with %d missing: %v", state[0], state[1], err)
		}
	}
}
