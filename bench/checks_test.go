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
