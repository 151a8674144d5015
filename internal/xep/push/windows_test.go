package push

import (
	"strconv"
	"testing"
	"time"
)

func TestWindowsAreBoundedAndLoseNoCount(t *testing.T) {
	var ws windows
	now, told := time.Now(), 0
	take := func(at time.Time) (cut bool) {
		alarms, cut := ws.due(at)
		for _, a := range alarms {
			told += a.count
		}
		return cut
	}
	ws.add(target{owner: "first"}, tally{count: 1}, now)
	take(now)
	ws.add(target{owner: "first"}, tally{count: 1}, now)
	for i := range maxWindows {
		ws.add(target{owner: strconv.Itoa(i)}, tally{count: 1}, now)
	}
	if cut := take(now); !cut || len(ws.open) != maxWindows || told != maxWindows+2 {
		t.Fatalf("cut %v, with %d windows and %d messages told of", cut, len(ws.open), told)
	}
	if ws.postpone(alarm{target{owner: "more"}, tally{count: 1}}, now) {
		t.Error("a full table took another")
	}
	if take(now.Add(windowLength)); ws.open != nil || ws.byEnd != nil {
		t.Errorf("%d windows outlast their messages", len(ws.open))
	}
}

func TestQueueIsBoundedAndKeepsOrder(t *testing.T) {
	q := newQueue[string](10)
	if !q.add("a", 4) || !q.add("b", 4) || q.add("c", 4) {
		t.Fatal("it does not hold ten bytes")
	}
	for _, want := range []string{"a", "b"} {
		<-q.ready
		if got := q.take(1); len(got) != 1 || got[0] != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	if q.items != nil || !q.add("d", 10) {
		t.Error("it has not given its room back")
	}
}
