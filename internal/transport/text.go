package transport

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
)

// The most bytes that are shown of text that a peer had a hand in.
const (
	maxSettingText = 64
	maxErrorText   = 400
)

func cut(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "..."
}

func quote(text string, most int) string { return strconv.Quote(cut(text, most)) }

// explain makes the error of a call safe to show: the peer may have written it.
func explain(err error) error {
	s, ok := status.FromError(err)
	if !ok {
		return err
	}
	text := s.Message()
	if inner, err := strconv.Unquote(strings.TrimPrefix(text, "connection error: desc = ")); err == nil {
		text = strings.TrimPrefix(inner, "transport: ")
	}
	remedy := ""
	if strings.Contains(text, "tls: bad certificate") {
		remedy = "; it does not know this node's key; " + sameFile
	}
	return fmt.Errorf("%s%s", quote(text, maxErrorText), remedy)
}

func faulty(format string, args ...any) error {
	return fmt.Errorf("%w: %w", coolcore.ErrFaulty, fmt.Errorf(format, args...))
}

// newLogLimiter paces a line that a peer or a stranger can cause.
func newLogLimiter() *rate.Limiter { return rate.NewLimiter(rate.Every(10*time.Second), 5) }
