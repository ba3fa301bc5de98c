package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/httpfront"
	"github.com/cool-bft/cool/test/compare"
)

const serveOffset = 4 // in node 1's ports, after that of its profiles

// A way to the cluster, whose calls fail unless the value is decided.
type way struct {
	put func(ctx context.Context, name string, value []byte) error
	get func(ctx context.Context, name string) ([]byte, error)
}

// throughServe sets coolctl serve against the Go client. They take turns call by call on one
// cluster, since the difference between them is less than that between two clusters.
func throughServe(ctx context.Context, b *bench) error {
	b.report.note("`serve` is a process of its own, and is called with Go's `net/http` over one connection. " +
		"It takes turns with the Go client call by call, and times are median latencies.")
	_, err := withSystem(ctx, b, b.startCOOL(four), func(s *system) (none struct{}, err error) {
		served, err := b.startServe(ctx, s)
		if err != nil {
			return none, err
		}
		return none, b.compareWays(ctx, [2]way{served, goClient(s)})
	})
	return err
}

func (b *bench) compareWays(ctx context.Context, ways [2]way) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	const step = 4099 // between the values, which are windows on random bytes
	values := 2 * pick(b, 40, 10)
	random := make([]byte, mib+values*step)
	_, _ = rand.Read(random) // it never fails
	value := func(i int) []byte { return random[i*step:][:mib] }
	name := func(i int) string { return fmt.Sprint("value-", i) }

	puts, err := alternate(values, func(side, call int) (func() error, error) {
		return nil, ways[side].put(ctx, name(call), value(call))
	})
	if err != nil {
		return err
	}
	gets, err := alternate(4*values, func(side, call int) (func() error, error) {
		i := call % values
		got, err := ways[side].get(ctx, name(i))
		return func() error {
			if !bytes.Equal(got, value(i)) {
				return fmt.Errorf("%s came back with other bytes", name(i))
			}
			return nil
		}, err
	})
	if err != nil {
		return err
	}
	b.report.add(row{"PUT of 1 MiB through `serve`", "ms", "the Go client", atMost(1.3)}, puts[0], puts[1])
	b.report.add(row{"GET of 1 MiB through `serve`", "ms", "the Go client", atMost(1.3)}, gets[0], gets[1])
	return nil
}

// alternate makes calls in the order 0 1 1 0 of two sides, so that each follows the other as
// often as itself, and returns their median milliseconds. The first tenth only warm up. A
// call's check, if it has one, is not timed.
func alternate(calls int, call func(side, number int) (check func() error, _ error)) (medians [2]float64, _ error) {
	var times [2][]float64
	for number := range calls {
		side, start := (number+1)/2%2, time.Now()
		check, err := call(side, number)
		if number >= calls/10 {
			times[side] = append(times[side], time.Since(start).Seconds()*1e3)
		}
		if err == nil && check != nil {
			err = check()
		}
		if err != nil {
			return medians, err
		}
	}
	return [2]float64{compare.Median(times[0]), compare.Median(times[1])}, nil
}

func goClient(s *system) way {
	return way{
		put: s.operation,
		get: func(ctx context.Context, name string) ([]byte, error) {
			result, err := s.client.Get(ctx, name)
			return result.Value, err
		},
	}
}

func (b *bench) startServe(ctx context.Context, s *system) (way, error) {
	address := b.address(1, serveOffset)
	if err := s.spawn(b.procs, b.coolctl, "serve", "--dir", s.dir, "--listen", address); err != nil {
		return way{}, err
	}
	var token []byte
	if err := s.await(ctx, func() (err error) {
		token, err = os.ReadFile(filepath.Join(s.dir, httpfront.TokenFileName))
		return err
	}); err != nil {
		return way{}, err
	}
	transport := new(http.Transport)
	s.closers = append(s.closers, transport.CloseIdleConnections)
	send := func(ctx context.Context, method, name string, body []byte) ([]byte, error) {
		request, err := http.NewRequestWithContext(ctx, method, "http://"+address+"/v1/values/"+name, bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
		response, err := transport.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		answer := make([]byte, max(response.ContentLength, 0))
		if _, err = io.ReadFull(response.Body, answer); response.StatusCode != http.StatusOK {
			err = errors.Join(err, fmt.Errorf("%s %s: %s: %s", method, name, response.Status, answer))
		}
		return answer, err
	}
	return way{
		put: func(ctx context.Context, name string, value []byte) error {
			_, err := send(ctx, http.MethodPut, name, value)
			return err
		},
		get: func(ctx context.Context, name string) ([]byte, error) { return send(ctx, http.MethodGet, name, nil) },
	}, nil
}
