package compose

import (
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"
)

// ServePort returns the port of coolctl serve. It is the base port, which no node uses.
func (p *project) ServePort() int { return basePort(p.Cluster) }

// servingCommand is the health check of serve, in an image that has no other HTTP client.
func servingCommand() *cobra.Command {
	return &cobra.Command{
		Use: "compose-serving ADDRESS", Short: "Check that coolctl serve answers", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			response, err := (&http.Client{Timeout: 4 * time.Second}).Get("http://" + args[0])
			if err != nil {
				return err
			}
			defer response.Body.Close()
			if response.StatusCode != http.StatusUnauthorized {
				return fmt.Errorf("%s answers %s without a token, so it is not coolctl serve", args[0], response.Status)
			}
			return nil
		},
	}
}
