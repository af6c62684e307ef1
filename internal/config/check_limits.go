package config

import "math"

// The bounds of a limit. Together they keep the time in which a bucket fills within a time.Duration.
const (
	lowestToolRate  = 0.00001 // about one call a day
	highestToolRate = 1_000_000
	maxToolBurst    = 50_000
)

// checkToolLimits checks how often a server's tools may be called.
func (c *checker) checkToolLimits(key string, s *Server) {
	for i := range s.Limits {
		at := item(key+".limits", i)
		limit := &s.Limits[i]
		c.checkToolList(at+".tools", limit.Tools)
		c.need(len(limit.Tools) > 0, at, `needs tools, such as ["search_*"]`)
		c.need(lowestToolRate <= limit.Rate && limit.Rate <= highestToolRate, at,
			"needs rate: the calls a second, such as 0.5, from 0.00001 to 1000000")
		if !c.sources.has(at + ".burst") {
			limit.Burst = int(min(max(math.Ceil(limit.Rate), 1), maxToolBurst)) // the calls of one second
		}
		c.need(1 <= limit.Burst && limit.Burst <= maxToolBurst, at+".burst",
			"must be the calls that may come at once, from 1 to %d", maxToolBurst)
	}
}
