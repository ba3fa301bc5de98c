package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
)

const (
	etcdMembers = 4
	etcdNote    = "etcd has four members with its durable defaults, and no TLS. Puts go straight to its leader, " +
		"over one persistent gRPC connection. COOL has TLS on every link, its client sends the value to every member, " +
		"and an operation counts when t + 1 have confirmed it. Each load gets a fresh cluster and a warm-up."
)

// startEtcd is a starter. Only etcd's addresses and its space quota differ from
// the defaults: a fast disk would fill the 2 GiB.
func (b *bench) startEtcd(ctx context.Context, s *system) error {
	s.name = "etcd"
	if _, err := exec.LookPath(b.etcd); err != nil {
		return fmt.Errorf("%w; install it with: apt-get install etcd-server", err)
	}
	var peers []string
	for i := 1; i <= etcdMembers; i++ {
		peers = append(peers, fmt.Sprintf("member%d=http://%s", i, b.address(i, 0)))
	}
	for i := 1; i <= etcdMembers; i++ {
		name, peer, _ := strings.Cut(peers[i-1], "=")
		client := "http://" + b.address(i, 1)
		err := s.spawn(b.procs, b.etcd, "--name", name, "--data-dir", filepath.Join(s.dir, name),
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--initial-cluster", strings.Join(peers, ","), "--quota-backend-bytes", fmt.Sprint(int64(8<<30)),
			fmt.Sprint("--enable-pprof=", b.profiles != ""))
		if err != nil {
			return err
		}
	}
	return b.connectEtcd(ctx, s)
}

// connectEtcd uses the bare stubs, which cost less than etcd's client library.
func (b *bench) connectEtcd(ctx context.Context, s *system) error {
	members := make([]*grpc.ClientConn, etcdMembers)
	for i := range members {
		conn, err := grpc.NewClient("passthrough:///"+b.address(i+1, 1),
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1, MaxDelay: time.Second},
				MinConnectTimeout: patience,
			}),
			// Fixed windows spare etcd the pings that size them, and a large buffer spares it reads.
			grpc.WithInitialWindowSize(1<<24), grpc.WithInitialConnWindowSize(1<<24), grpc.WithWriteBufferSize(1<<20))
		if err != nil {
			return err
		}
		members[i] = conn
		s.closers = append(s.closers, func() { _ = conn.Close() })
	}
	return s.await(ctx, func() error {
		leader, err := findLeader(ctx, members)
		if err != nil {
			return err
		}
		store := etcdserverpb.NewKVClient(members[leader])
		s.pprof = b.address(leader+1, 1)
		s.operation = func(ctx context.Context, name string, value []byte) error {
			_, err := store.Put(ctx, &etcdserverpb.PutRequest{Key: []byte(name), Value: value})
			return err
		}
		return nil
	})
}

// findLeader fails until every member answers.
func findLeader(ctx context.Context, members []*grpc.ClientConn) (leader int, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = errors.New("there is no leader")
	for i, member := range members {
		status, failure := etcdserverpb.NewMaintenanceClient(member).Status(ctx, &etcdserverpb.StatusRequest{})
		if failure != nil {
			return 0, failure
		}
		if status.Leader == status.Header.MemberId {
			leader, err = i, nil
		}
	}
	return leader, err
}
