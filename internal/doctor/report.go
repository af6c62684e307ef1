package doctor

// Status is the verdict of one check.
type Status string

const (
	Pass Status = "pass"
	Warn Status = "warn" // this client gets through, but others may not
	Fail Status = "fail" // this client, so configured, cannot use the server, or is never asked to log in
)

// Check is one finding. Its text may quote the server, and is not escaped.
type Check struct {
	Step   string `json:"step"`
	Status Status `json:"status"`
	Detail string `json:"detail"` // what was seen, or the cause
	Fix    string `json:"fix,omitempty"`
	Spec   string `json:"spec"`
}

// Report holds the findings in the order of the steps.
type Report struct {
	Server  string   `json:"server"`
	OK      bool     `json:"ok"` // nothing failed
	Checks  []Check  `json:"checks"`
	Skipped []string `json:"skipped,omitempty"` // steps that an earlier failure put out of reach
}

// Count returns how many checks have status s.
func (r *Report) Count(s Status) (n int) {
	for _, c := range r.Checks {
		if c.Status == s {
			n++
		}
	}
	return n
}
