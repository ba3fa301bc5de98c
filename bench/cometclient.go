package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
)

// A cometClient calls CometBFT's JSON-RPC.
type cometClient struct {
	http      *http.Client
	addresses []string
	calls     atomic.Uint64
}

func newCometClient(addresses []string) *cometClient {
	// It has no proxy, and keeps a connection for every operation in flight.
	transport := &http.Transport{MaxIdleConnsPerHost: inFlight, DisableCompression: true}
	return &cometClient{http: &http.Client{Transport: transport, Timeout: patience}, addresses: addresses}
}

// ready fails until every validator has all its peers and takes part in consensus.
func (c *cometClient) ready(ctx context.Context) error {
	for _, address := range c.addresses {
		var state struct {
			Peers int `json:"n_peers,string"`
			Sync  struct {
				CatchingUp bool `json:"catching_up"`
			} `json:"sync_info"`
		}
		for _, method := range []string{"net_info", "status"} {
			if err := c.call(ctx, address, method, nil, &state); err != nil {
				return err
			}
		}
		if state.Peers != len(c.addresses)-1 || state.Sync.CatchingUp {
			return fmt.Errorf("the validator at %s is not ready: %+v", address, state)
		}
	}
	return nil
}

// commit is an operation. It returns when a block with the value has been committed.
func (c *cometClient) commit(ctx context.Context, name string, value []byte) error {
	type verdict struct{ Code int }
	var result struct {
		Checked  verdict `json:"check_tx"`
		Executed verdict `json:"tx_result"`
		Height   int64   `json:"height,string"`
	}
	// Under load it commits more this way than when one validator gets them all.
	address := c.addresses[c.calls.Add(1)%uint64(len(c.addresses))]
	if err := c.call(ctx, address, "broadcast_tx_commit", map[string][]byte{"tx": transaction(name, value)}, &result); err != nil {
		return err
	}
	if result.Checked.Code != 0 || result.Executed.Code != 0 || result.Height == 0 {
		return fmt.Errorf("the transaction was not committed: %+v", result)
	}
	return nil
}

// transaction turns the value into as many random printable bytes. The application
// refuses a value with = or :, and its answer would spell out other bytes as escapes.
func transaction(name string, value []byte) []byte {
	return base64.RawURLEncoding.AppendEncode([]byte(name+"="), value[:len(value)/4*3])
}

func (c *cometClient) call(ctx context.Context, address, method string, params map[string][]byte, result any) error {
	body, err := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+address, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil { // to the end, or the connection is not kept
		return err
	}
	answer := struct {
		Result any
		Error  *struct{ Message, Data string }
	}{Result: result}
	if err := json.Unmarshal(body, &answer); err != nil {
		return fmt.Errorf("%s: %s: %w", method, response.Status, err)
	}
	if answer.Error != nil {
		return fmt.Errorf("%s: %s: %s", method, answer.Error.Message, answer.Error.Data)
	}
	return nil
}
