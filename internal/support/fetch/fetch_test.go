package fetch

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
)

// server stands in for the network, and is the body of its own reply.
type server struct {
	io.Reader
	status int
	err    error
	closed bool
}

func (s *server) RoundTrip(*http.Request) (*http.Response, error) {
	if s.err != nil {
		return nil, s.err
	}
	return &http.Response{StatusCode: s.status, Body: s}, nil
}

func (s *server) Close() error {
	s.closed = true
	return nil
}

func (s *server) get(t *testing.T, o Options) (*Reply, error) {
	req, err := JSONRequest(t.Context(), "https://server.test/")
	if err != nil {
		t.Fatal(err)
	}
	return Do(&http.Client{Transport: s}, req, o)
}

func TestHowMuchOfABodyIsRead(t *testing.T) {
	for name, c := range map[string]struct {
		options Options
		status  int
		content string
		tooLong bool
	}{
		"no bound":              {Options{}, 200, "12345", false},
		"cut":                   {Options{MaxSize: 4}, 200, "1234", false},
		"too long":              {Options{MaxSize: 4, FailIfLonger: true}, 200, "1234", true},
		"just short enough":     {Options{MaxSize: 5, FailIfLonger: true}, 200, "12345", false},
		"of an error":           {Options{}, 500, "12345", false},
		"only if OK, and it is": {Options{OnlyIfOK: true}, 200, "12345", false},
		"only if OK, but a 201": {Options{OnlyIfOK: true}, 201, "", false},
	} {
		s := &server{Reader: strings.NewReader("12345"), status: c.status}
		reply, err := s.get(t, c.options)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		_, tooLong := errors.AsType[*http.MaxBytesError](reply.ReadErr)
		if reply.StatusCode != c.status || string(reply.Content) != c.content || tooLong != c.tooLong {
			t.Errorf("%s: got %d, %q and %v", name, reply.StatusCode, reply.Content, reply.ReadErr)
		}
		if !s.closed {
			t.Errorf("%s: the body was left open", name)
		}
	}
}

func TestNoReplyIsToldFromOneThatBreaksOff(t *testing.T) {
	cause := errors.New("reset")
	if reply, err := (&server{err: cause}).get(t, Options{}); reply != nil || !errors.Is(err, cause) {
		t.Errorf("without a reply: %+v and %v", reply, err)
	}
	broken := &server{Reader: io.MultiReader(strings.NewReader("12"), iotest.ErrReader(cause)), status: 200}
	reply, err := broken.get(t, Options{})
	if err != nil || string(reply.Content) != "12" || !errors.Is(reply.ReadErr, cause) {
		t.Errorf("with half a reply: %+v and %v", reply, err)
	}
}

func TestAFormIsPostedAndAsksForJSON(t *testing.T) {
	req, err := FormRequest(t.Context(), "https://server.test/", url.Values{"a": {"b c"}})
	if err != nil {
		t.Fatal(err)
	}
	if req.PostFormValue("a") != "b c" || req.Header.Get("Accept") != "application/json" {
		t.Errorf("got the form %v and the header %v", req.PostForm, req.Header)
	}
}
