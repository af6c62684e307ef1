package policy

import (
	"fmt"
	"time"
)

// Limit bounds how often one account may call each of Tools.
type Limit struct {
	Tools []string `yaml:"tools"`
	Rate  float64  `yaml:"rate"`  // calls a second
	Burst int      `yaml:"burst"` // calls at once
}

// String writes, for example, "10 calls at once, then one every 2s".
func (l Limit) String() string {
	burst := fmt.Sprintf("%d calls", l.Burst)
	if l.Burst == 1 {
		burst = "1 call"
	}
	if l.Rate >= 1 {
		return fmt.Sprintf("%s at once, then %g a second", burst, l.Rate)
	}
	interval := time.Duration(float64(time.Second) / l.Rate).Round(100 * time.Millisecond)
	return fmt.Sprintf("%s at once, then one every %v", burst, interval)
}
