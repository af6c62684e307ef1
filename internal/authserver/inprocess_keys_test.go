package authserver_test

import (
	"slices"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

// publishedKeyIDs returns the ids in Usher's key set.
func publishedKeyIDs(u *inprocess.Usher) []string {
	var set jose.JSONWebKeySet
	u.Get("/.well-known/jwks.json").Want("200").Decode(&set)
	var ids []string
	for _, key := range set.Keys {
		ids = append(ids, key.KeyID)
	}
	return ids
}

func keyIDOfToken(t *testing.T, token string) string {
	t.Helper()
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		t.Fatal(err)
	}
	return signed.Signatures[0].Header.KeyID
}

func TestASigningKeyIsSucceededRetiredAndDroppedOnTime(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "", func(t *testing.T, u *inprocess.Usher) {
		client := u.Register()
		oldKey := keyIDOfToken(t, client.Login().Access)

		// Usher looks at its keys every 5 seconds from its start: here a second before they are due, and 4 after.
		u.RestartAfter(90*oneDay - 6*time.Second)
		time.Sleep(5*time.Second + time.Millisecond)
		if ids := publishedKeyIDs(u); !slices.Equal(ids, []string{oldKey}) {
			t.Fatalf("just before 90 days the key set is %q, want only %q", ids, oldKey)
		}
		time.Sleep(5 * time.Second)
		if ids := publishedKeyIDs(u); len(ids) != 2 {
			t.Fatalf("just after 90 days the key set is %q, want a successor too", ids)
		}
		handover := time.Now().Add(time.Hour)

		u.RestartAfter(time.Until(handover) - time.Second)
		lastOfOldKey := client.Login()
		if keyIDOfToken(t, lastOfOldKey.Access) != oldKey {
			t.Error("the successor signs before it has been published for an hour")
		}
		time.Sleep(2 * time.Second)
		firstOfNewKey := client.Refresh(lastOfOldKey.Refresh).Tokens()
		newKey := keyIDOfToken(t, firstOfNewKey.Access)
		if newKey == oldKey {
			t.Error("the successor does not sign after it has been published for an hour")
		}
		u.Ping(lastOfOldKey.Access).Want("200")
		u.Ping(firstOfNewKey.Access).Want("200")

		dropped := handover.Add(oneDay + time.Minute)
		u.RestartAfter(time.Until(dropped) - time.Second)
		if !slices.Contains(publishedKeyIDs(u), oldKey) {
			t.Error("the retired key is dropped before 24 hours and a minute")
		}
		time.Sleep(2 * time.Second)
		if ids := publishedKeyIDs(u); !slices.Equal(ids, []string{newKey}) {
			t.Errorf("after 24 hours and a minute the key set is %q, want only %q", ids, newKey)
		}
	})
}
