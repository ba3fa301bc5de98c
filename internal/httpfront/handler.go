package httpfront

import (
	"crypto/subtle"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// route is one kind of request. Its serve returns an error only if it has written nothing.
type route struct {
	method, path string
	parameters   []string // of the query
	serve        func(*Server, *call) error
}

const (
	valuesPath = "/v1/values/{name}"
	logPath    = "/v1/log"
)

// routes are not given to an [http.ServeMux], which would redirect names such as a//b and a/../b.
var routes = []route{
	{http.MethodGet, valuesPath, []string{"leader", "wait"}, (*Server).getValue},
	{http.MethodPut, valuesPath, []string{"leader", "wait"}, (*Server).putValue},
	{http.MethodGet, logPath, []string{"from", "limit", "follow"}, (*Server).readLog},
	{http.MethodPost, logPath, nil, (*Server).appendEntry},
}

// call is a request and its answer.
type call struct {
	w       http.ResponseWriter
	control *http.ResponseController
	r       *http.Request
	name    string // from the path
	query   query
	unread  bool // the caller may still be sending a body
}

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	// A value is anybody's bytes, and no browser may run them, frame them or keep them.
	header := w.Header()
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")

	c := &call{w: w, control: http.NewResponseController(w), r: r, unread: r.ContentLength != 0}
	if err := s.dispatch(c); err != nil {
		c.fail(problemOf(r.Context(), err))
	}
}

func (s *Server) dispatch(c *call) error {
	if !s.authorizes(c.r) {
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="coolctl serve"`)
		return unauthorized.errorf("send the header 'Authorization: Bearer TOKEN' with the token in serve.token, which is new at each start")
	}
	connectionOf(c.r.Context()).setIdle(false)
	chosen, err := c.route()
	if err != nil {
		return err
	}
	if c.query, err = parseQuery(c.r.URL.RawQuery, chosen.parameters); err != nil {
		return err
	}
	if c.unread && chosen.method == http.MethodGet {
		return invalid.errorf("a GET takes no body; to give a value use PUT, and for an entry POST")
	}
	return chosen.serve(s, c)
}

func (s *Server) authorizes(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	return strings.EqualFold(scheme, "Bearer") && token != "" && subtle.ConstantTimeCompare([]byte(token), []byte(s.options.Token)) == 1
}

// route finds the request's route, and sets the name.
func (c *call) route() (route, error) {
	path := c.r.URL.Path
	if name, found := strings.CutPrefix(path, strings.TrimSuffix(valuesPath, "{name}")); found {
		path, c.name = valuesPath, name
	}
	var allowed []string
	for _, r := range routes {
		if r.path == path && r.method == c.r.Method {
			return r, nil
		} else if r.path == path {
			allowed = append(allowed, r.method)
		}
	}
	if allowed == nil {
		return route{}, unknownPath.errorf("there is nothing at this path; use %s or %s", valuesPath, logPath)
	}
	c.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return route{}, wrongMethod.errorf("%s takes %s", path, strings.Join(allowed, " and "))
}

// mayGiveTo reports whether a member may be given an input.
func (s *Server) mayGiveTo(member int) bool {
	return s.options.Nodes == nil || slices.Contains(s.options.Nodes, member)
}

func (c *call) answer(status int, body []byte) {
	c.w.Header().Set("Content-Type", "application/json")
	c.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write(body) // a caller that is gone cannot be told
}

func (p problem) line() []byte {
	line, _ := json.Marshal(p) // it has only strings, numbers and booleans
	return append(line, '\n')
}

// drainLimit is how long a caller may go on sending a body that has been refused.
const drainLimit = 5 * time.Second

func (c *call) fail(p problem) {
	if p.status == http.StatusServiceUnavailable {
		c.w.Header().Set("Retry-After", "1")
	}
	if !c.unread {
		c.answer(p.status, p.line())
		return
	}
	// Many clients read no answer until they have sent the whole body, and would see only a
	// broken connection. If one of these steps fails, that is what the caller has anyway.
	c.w.Header().Set("Connection", "close")
	_ = c.control.EnableFullDuplex()
	_ = c.control.SetReadDeadline(time.Now().Add(drainLimit))
	c.answer(p.status, p.line())
	_ = c.control.Flush()
	_, _ = io.Copy(io.Discard, c.r.Body)
}
