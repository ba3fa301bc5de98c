package coolv1_test

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// This asks one node for an outcome. A client would ask others too, until t+1 members agree.
func Example() {
	dir, address, nodeKey, stop := startNode() // cluster.toml lists the address and the key
	defer stop()

	conn := must(grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{
		MinVersion: tls.VersionTLS13,
		Certificates: []tls.Certificate{
			must(tls.LoadX509KeyPair(filepath.Join(dir, "client.crt"), filepath.Join(dir, "client.key"))),
		},
		// There is no certificate authority, so the node's key is checked in its place.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
			if "ed25519:"+base64.StdEncoding.EncodeToString(key) != nodeKey {
				return errors.New("the node has another key than cluster.toml lists")
			}
			return nil
		},
	}))))
	defer conn.Close()

	request := &coolv1.GetRequest{Instance: &coolv1.Instance{Name: "never-proposed"}}
	stream := must(coolv1.NewCoolServiceClient(conn).Get(context.Background(), request))
	fmt.Println(must(stream.Recv()).GetOutcome())
	// Output: OUTCOME_PENDING
}

// startNode runs a cluster of one node on free ports.
func startNode() (dir, address, key string, stop func()) {
	dir = must(os.MkdirTemp("", "cool-example-"))
	base, release, err := clustertest.ReservePorts()
	if err != nil {
		panic(err)
	}
	listed := must(config.Init(dir, config.InitOptions{Nodes: 1, BasePort: base})).Nodes[0]
	n := must(node.Start(config.NodeDir(dir, 1), node.Options{}))
	return dir, listed.Client, listed.Key.String(), func() { n.Close(); release(); os.RemoveAll(dir) }
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
