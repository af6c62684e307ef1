package limit

import "testing"

func TestShares(t *testing.T) {
	for _, c := range []struct {
		name        string
		own, others int // held of 100
		share, most int
	}{
		{name: "alone", most: 50},
		{name: "what is held counts", own: 30, most: 20},
		{name: "half of what others leave", others: 50, most: 25},
		{name: "over the share since others came", own: 50, others: 25, most: 0},
		{name: "a fixed share", share: 10, others: 50, most: 10},
		{name: "a fixed share above half", share: 80, most: 80},
		{name: "a fixed share ends with the total", share: 80, others: 50, most: 50},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := NewShares(100)
			if !s.Take("alice", c.own) || !s.Take("bob", c.others) {
				t.Fatal("the case cannot arise")
			}
			if s.TakeUpTo("alice", c.most+1, c.share) {
				t.Errorf("got more than %d", c.most)
			}
			if c.most > 0 && !s.TakeUpTo("alice", c.most, c.share) {
				t.Errorf("did not get %d", c.most)
			}
			s.Return("alice", c.own+c.most)
			s.Return("bob", c.others)
			if s.used != 0 || len(s.held) != 0 {
				t.Errorf("%d are still used, by %v", s.used, s.held)
			}
		})
	}
}
