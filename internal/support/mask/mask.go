// Package mask hides secrets in what another party has written, such as an error that quotes the key it refuses.
// It finds a secret as it is, and escaped for JSON or for a URL.
// It is no defence against a party that means to leak one.
//
// Whoever chooses a secret chooses what is replaced, which may be a member's name or an id. So mask a message only
// after the last decision that depends on it.
package mask

import (
	"slices"
	"strings"
)

// Hidden stands in the place of a secret.
const Hidden = "[hidden]"

// minLength is the length below which a secret is left alone, because ordinary text is full of it.
const minLength = 6

// Masker hides a fixed set of secrets. It is safe for concurrent use. The zero value hides nothing.
type Masker struct {
	secrets [][]byte
	longest int
}

// New returns a Masker for secrets, which have no line breaks. It is cheap enough to call for each request.
func New(secrets ...string) Masker {
	var m Masker
	for _, secret := range secrets {
		if len(secret) < minLength {
			continue
		}
		inQuery := strings.ReplaceAll(secret, " ", "+")
		for _, spelling := range slices.Compact([]string{secret, inQuery}) {
			m.secrets = append(m.secrets, []byte(spelling))
		}
		m.longest = max(m.longest, len(secret))
	}
	return m
}

// Text hides the secrets wherever they are. It is for logs and error messages.
func (m Masker) Text(text string) string {
	return string(m.hideAll([]byte(text), false))
}

// JSON hides the secrets in JSON, in events, or in any other text. JSON stays valid, because a match is left alone
// if it may be JSON's own syntax, such as "tools":[ or a number. The result is data itself if that has no secret.
func (m Masker) JSON(data []byte) []byte {
	return m.hideAll(data, true)
}

func (m Masker) hideAll(text []byte, keepsJSON bool) []byte {
	matches := m.find(text)
	if len(matches) == 0 {
		return text
	}
	r := replacer{keepsJSON: keepsJSON}
	hidden, _ := r.replace(nil, text, matches, len(text))
	return hidden
}
