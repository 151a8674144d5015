package limits

import "testing"

func TestBudgetGrowsWithTheNodeUnlessItIsSet(t *testing.T) {
	for name, tc := range map[string]struct{ capacity, connections, most, set, want int }{
		"a small host":       {capacity: 1024, want: 32 << 20},
		"a large one":        {capacity: fewUsers + 2<<20, want: 1280 << 20},
		"held to few users":  {capacity: 2 << 20, most: 1024, want: 32 << 20},
		"more than was said": {capacity: 1024, connections: fewUsers, want: 256 << 20},
		"set":                {capacity: 2 << 20, set: 1 << 20, want: 1 << 20},
	} {
		b := NewBudget(NewLive(Limits{BufferBytes: tc.set, Connections: tc.most}))
		b.SetCapacity(tc.capacity)
		b.SetConnections(tc.connections)
		if got := b.Handshakes.Size() + b.Guests.Size() + b.Input.Size() + b.Output.Size(); got != tc.want {
			t.Errorf("%s: the pools have %d bytes, want %d", name, got, tc.want)
		}
	}
}
