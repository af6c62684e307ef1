package discover_test

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/usher-mcp/usher/internal/oauth/discover"
)

// answer stands in for the network.
type answer struct {
	status int
	body   io.Reader
}

func (a answer) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: a.status, Body: io.NopCloser(a.body)}, nil
}

func TestAnAbsentDocumentIsToldFromAnOutage(t *testing.T) {
	const maxSize = 16
	text := strings.NewReader
	broken := iotest.ErrReader(errors.New("broke off"))
	for name, c := range map[string]struct {
		answer answer
		want   string
	}{
		"a document":                {answer{200, text(`{"a":1}`)}, "found"},
		"padding past the limit":    {answer{200, text(`{"a":1}` + strings.Repeat(" ", maxSize))}, "found"},
		"a document past the limit": {answer{200, text(strings.Repeat(" ", maxSize) + `{"a":1}`)}, "absent"},
		"a web page":                {answer{200, text("<html>")}, "absent"},
		"a repeated member":         {answer{200, text(`{"a":1,"a":1}`)}, "absent"},
		"not found":                 {answer{404, broken}, "absent"},
		"a rate limit":              {answer{429, text(`{}`)}, "outage"},
		"a server's error":          {answer{500, text(`{}`)}, "outage"},
		"a body that breaks off":    {answer{200, broken}, "outage"},
	} {
		client := &http.Client{Transport: c.answer}
		err := discover.JSONUpTo(t.Context(), client, "https://issuer.test/", maxSize, new(any))
		got := "found"
		if errors.Is(err, discover.ErrAbsent) {
			got = "absent"
		} else if err != nil {
			got = "outage"
		}
		if got != c.want {
			t.Errorf("%s: %s (%v), want %s", name, got, err, c.want)
		}
	}
}

func TestAFinalSlashDoesNotMoveTheMetadata(t *testing.T) {
	for _, path := range []string{"", "/tenant"} {
		without := discover.ServerAddresses(&url.URL{Scheme: "https", Host: "issuer.test", Path: path})
		with := discover.ServerAddresses(&url.URL{Scheme: "https", Host: "issuer.test", Path: path + "/"})
		if !slices.Equal(with, without) {
			t.Errorf("%q with the slash, and %q without", with, without)
		}
	}
}
