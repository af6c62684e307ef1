package store

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"time"
)

// millis returns t as a column holds it: in Unix milliseconds, with 0 for the zero time.
func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func nowMillis() int64 { return time.Now().UnixMilli() }

// timeColumn scans a column that millis wrote into t.
type timeColumn struct{ t *time.Time }

func (c timeColumn) Scan(src any) error {
	n, ok := src.(int64)
	if !ok {
		return fmt.Errorf("a time column holds %T", src)
	}
	if n == 0 {
		*c.t = time.Time{}
		return nil
	}
	*c.t = time.UnixMilli(n).UTC()
	return nil
}

// doc reads and writes a doc column, which holds as JSON the fields of v that no query filters on.
type doc struct{ v any }

func (d doc) Value() (driver.Value, error) {
	text, err := json.Marshal(d.v)
	return string(text), err
}

func (d doc) Scan(src any) error {
	text, ok := src.(string)
	if !ok {
		return fmt.Errorf("a doc column holds %T", src)
	}
	return json.Unmarshal([]byte(text), d.v)
}

// boolColumn returns b as a column holds it.
func boolColumn(b bool) int {
	if b {
		return 1
	}
	return 0
}
