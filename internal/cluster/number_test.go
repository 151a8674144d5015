package cluster

import (
	"slices"
	"testing"

	"xmppd/internal/cluster/bus"
)

func TestNodesKeepTheirNumbersWhoeverElseTheyKnow(t *testing.T) {
	got := []int{
		numberOf(1030, nil), numberOf(1030, []bus.ID{3, 5000}), // with and without the others
		numberOf(6, []bus.ID{1030, 7}), numberOf(7, []bus.ID{6, 1030}), numberOf(1030, []bus.ID{6, 7}), // 6 and 1030 would share one
	}
	if want := []int{6, 6, 6, 7, 8}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
