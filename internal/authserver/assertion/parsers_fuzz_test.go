package assertion

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

// NOW in the payload stands for a time that is half a minute ahead.
func FuzzAnAssertionIsForUsAloneAndBrief(f *testing.F) {
	for _, payload := range []string{
		`{"sub":"a","aud":"us","exp":NOW}`,
		`{"sub":"a","aud":["us","them"],"exp":NOW}`,
		`{"sub":"a","aud":"us","exp":1e300}`,
		`{"sub":"a","aud":"us","exp":NOW,"nbf":9223372036854775000}`, `{"sub":"a","AUD":"us","exp":NOW}`, `null`,
	} {
		f.Add(payload)
	}
	encode := base64.RawURLEncoding.EncodeToString
	f.Fuzz(func(t *testing.T, payload string) {
		soon := time.Now().Unix() + 30
		body := []byte(strings.ReplaceAll(payload, "NOW", fmt.Sprint(soon)))
		if Parse(encode([]byte(`{"alg":"none"}`))+"."+encode(body)+".").token != nil {
			t.Error("an unsigned JWT is taken")
		}
		raw := encode([]byte(`{"alg":"ES256"}`)) + "." + encode(body) + ".AA"
		if err := Parse(raw).check([]string{"us"}, time.Hour); err != nil {
			if !errors.Is(err, ErrInvalid) {
				t.Errorf("%s counts as an outage: %v", body, err)
			}
			return
		}
		var c map[string]any
		if json.Unmarshal(body, &c) != nil {
			return
		}
		exp, _ := c["exp"].(float64)
		aud := fmt.Sprint(c["aud"])
		if aud != "us" && aud != "[us]" || c["sub"] == nil || exp < float64(soon-30) || exp > float64(soon+2*3600) {
			t.Errorf("%s is taken", body)
		}
	})
}

func FuzzAClaimIsFoundAtItsPathAlone(f *testing.F) {
	f.Add("kubernetes.io", "namespace", "prod")
	f.Add("https://a.example", "b/c", "*")
	f.Add("", "", `"`)
	f.Fuzz(func(t *testing.T, outer, inner, value string) {
		if !utf8.ValidString(outer + " " + inner + " " + value) {
			return
		}
		payload, _ := json.Marshal(map[string]any{outer: map[string]any{inner: []string{value}}})
		claim := claimAt(payload, outer+"/"+inner)
		if !strings.Contains(outer, "/") && !matches(claim, value) || matches(claimAt(payload, outer), "*") ||
			matches(claimAt(payload, outer+"/"+inner+"x"), "*") {
			t.Errorf("in %s, the path %s/%s gives %s", payload, outer, inner, claim)
		}
	})
}
