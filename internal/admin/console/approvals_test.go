package console

import (
	"slices"
	"testing"

	"github.com/usher-mcp/usher/internal/store"
)

func TestAccountsWithManyCallsHideNobodyElses(t *testing.T) {
	var pending []*store.Approval
	for _, id := range []string{"a1", "a2", "a3", "b1", "b2", "c1"} {
		pending = append(pending, &store.Approval{ID: id, Account: id[:1]})
	}
	var shown []string
	for _, a := range takeInTurns(pending, 4) {
		shown = append(shown, a.ID)
	}
	if want := []string{"a1", "b1", "c1", "a2"}; !slices.Equal(shown, want) {
		t.Errorf("shown are %v, want %v", shown, want)
	}
}
