package gateway

import (
	"io"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/resource"
)

var alice, bob = resource.Owner{User: "alice"}, resource.Owner{User: "bob"}

func TestWhichRequestIDsCountAsEqual(t *testing.T) {
	for _, c := range []struct {
		hers, his string
		equal     bool
	}{
		{`1`, `1`, true},
		{`1`, `"1"`, true},
		{`1`, `1.0`, true},
		{`100`, `1e2`, true},
		{`0`, `-0`, true},
		{`9007199254740992`, `9007199254740993`, true}, // to JavaScript
		{`"a"`, `"\u0061"`, true},
		{`1`, `2`, false},
		{`"a"`, `"A"`, false},
	} {
		var ids requestIDs
		if !ids.claim(alice, []byte(c.hers)) || !ids.claim(alice, []byte(c.his)) {
			t.Errorf("%v: Alice cannot use her own ids", c)
		}
		ids.release([]byte(c.his), true)
		if ids.claim(bob, []byte(c.his)) == c.equal {
			t.Errorf("%s and %s: want equal to be %v", c.hers, c.his, c.equal)
		}
	}
}

func TestAnAbandonedRequestKeepsItsID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ids requestIDs
		answered, abandoned := []byte("1"), []byte("2")
		ids.claim(alice, answered)
		ids.claim(alice, abandoned)
		ids.release(answered, true)
		ids.release(abandoned, false)
		if !ids.claim(bob, answered) || ids.claim(bob, abandoned) || !ids.isHeldBy(alice, abandoned) {
			t.Errorf("held: %v", ids.held)
		}
		time.Sleep(abandonedFor + time.Second)
		if !ids.claim(bob, abandoned) {
			t.Error("the id is never free again")
		}
	})
}

func TestHeldRequestIDsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ids requestIDs
		if ids.claim(alice, []byte(strconv.Quote(strings.Repeat("x", maxIDLength)))) {
			t.Error("a long id is held")
		}
		for i := range maxHeldIDs + 10 {
			id := []byte(strconv.Itoa(i))
			if ids.claim(alice, id) {
				ids.release(id, false)
			}
		}
		if len(ids.held) != maxHeldIDs {
			t.Errorf("%d ids are held", len(ids.held))
		}
		time.Sleep(abandonedFor + time.Second)
		if !ids.claim(bob, []byte("-1")) || len(ids.held) != 1 {
			t.Errorf("%d ids are held after their time", len(ids.held))
		}
	})
}

func TestAnAliasIsUndoneWhereverAReplyIsCut(t *testing.T) {
	for reply, want := range map[string]string{
		`{"id":"tag.MQ","result":{}}`:            `{"id":1,"result":{}}`,
		`{"result":"tag.M","id":"tag.MQ"}`:       `{"result":"tag.M","id":1}`,
		`{"id" : "tag.MQ","requestId":"tag.MQ"}`: `{"id" : 1,"requestId":1}`,
		`{"text":"tag.MQ","id":"tag.MQ"}`:        `{"text":"tag.MQ","id":1}`,
		`{"id":"tag.M`:                           `{"id":"tag.M`,
		``:                                       ``,
	} {
		for cut := range len(reply) + 1 {
			parts := io.MultiReader(strings.NewReader(reply[:cut]), strings.NewReader(reply[cut:]))
			r := &unaliased{ReadCloser: io.NopCloser(parts), alias: []byte(`"tag.MQ"`), id: []byte("1")}
			if err := iotest.TestReader(r, []byte(want)); err != nil {
				t.Errorf("%s cut at %d: %v", reply, cut, err)
			}
		}
	}
}
