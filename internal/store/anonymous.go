package store

import (
	"encoding/json"
	"errors"
)

// maxPending caps each table in which an anonymous caller can add a row.
const maxPending = 10_000

// MaxAnonymousRow is how many bytes an anonymous caller can have stored in one row.
const MaxAnonymousRow = 16 << 10

// ErrTooLarge means that a row would be larger than MaxAnonymousRow.
var ErrTooLarge = errors.New("too large to store")

// CheckSize returns ErrTooLarge if v, a Client or a Device, is too large as it would be stored.
func CheckSize(v any) error {
	text, err := json.Marshal(v)
	if len(text) > MaxAnonymousRow {
		return ErrTooLarge
	}
	return err
}

// makeRoom deletes the oldest rows of a table, so that one more fits within maxPending.
// Refusing the new row instead would let a flood lock everybody out.
func makeRoom(c *conn, table, key string) error {
	oldest := `SELECT ` + key + ` FROM ` + table + ` ORDER BY expires_at DESC LIMIT 100 OFFSET $1`
	return c.exec(`DELETE FROM `+table+` WHERE `+key+` IN (`+oldest+`)`, maxPending-1)
}
