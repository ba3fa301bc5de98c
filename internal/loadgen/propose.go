package loadgen

import (
	"context"
	"errors"
	"fmt"

	"github.com/cool-bft/cool/client"
)

// Propose returns the operation that gives a value to every member. It succeeds
// when t+1 members have confirmed that this very value was decided.
func Propose(c *client.Client) Operation {
	return func(ctx context.Context, name string, value []byte) error {
		result, err := c.Propose(ctx, name, value)
		switch {
		case err != nil:
			return err
		case result.Outcome != client.Value:
			return fmt.Errorf("the outcome is %v, though every member was given the same value", result.Outcome)
		case !result.Same:
			return errors.New("another value was decided; someone else is using the name")
		}
		return nil
	}
}
