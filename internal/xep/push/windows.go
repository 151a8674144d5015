package push

import (
	"time"

	"xmppd/internal/account"
)

const (
	windowLength = 5 * time.Second // short, since a call may wait in it
	maxWindows   = 1 << 17
)

// target says which of an account's devices to wake. With only an owner, it is those that no session stands for.
type target struct {
	owner    string
	resource string  // the device of a detached session
	retry    address // one registration, whose service was away
}

// tally is the messages that a target has not been told of.
type tally struct {
	count        int
	sender, body string      // of the last, if the settings allow
	entry        account.Key // the ID of the last, if it waits in a session and in the log

	created    int64 // Version.Created of the account
	registered bool  // the account has registrations
	untaken    bool  // no session took one of them, so every device is woken
	late       bool  // it has waited for its window, and the account may have changed
	postponed  bool  // it could not be sent. After an outage, the account may not show yet that something waits
	tries      int   // of a retry
}

// alarm is a tally that is due.
type alarm struct {
	target
	tally
}

// windows coalesces: a target's first message is due at once, and later ones together when its window ends. A window
// in which nothing came is the last. All are equally long, so a list orders them and none needs a timer.
type windows struct {
	open   map[target]*window
	byEnd  []*window
	opened []*window // those whose first tally is yet to be taken
}

type window struct {
	alarm
	end time.Time
}

// add counts a message.
func (ws *windows) add(to target, t tally, now time.Time) {
	w := ws.open[to]
	if w == nil {
		w = ws.begin(to, now)
		ws.opened = append(ws.opened, w)
	} else if t.entry != 0 && t.entry == w.entry { // its carbon, or it came just as its session was detached
		return
	}
	if w.created == t.created {
		t.count, t.untaken, t.postponed = t.count+w.count, t.untaken || w.untaken, w.postponed
	}
	w.tally = t
}

// postpone makes an alarm due again when its window ends, and reports false if there is no room.
func (ws *windows) postpone(a alarm, now time.Time) bool {
	w := ws.open[a.target]
	if w == nil {
		if len(ws.byEnd) >= maxWindows {
			return false
		}
		w = ws.begin(a.target, now)
	}
	a.count, a.postponed = a.count+w.count, true
	w.tally = a.tally
	return true
}

// cancel forgets what a target has not been told of.
func (ws *windows) cancel(to target) {
	if w := ws.open[to]; w != nil {
		w.tally = tally{}
	}
}

func (ws *windows) begin(to target, now time.Time) *window {
	if ws.open == nil {
		ws.open = map[target]*window{}
	}
	w := &window{alarm{target: to}, now.Add(windowLength)}
	ws.open[to], ws.byEnd = w, append(ws.byEnd, w)
	return w
}

// due takes the alarms that are. It reports whether windows were cut short because there were too many.
func (ws *windows) due(now time.Time) (alarms []alarm, cut bool) {
	for _, w := range ws.opened {
		alarms = append(alarms, w.take())
	}
	ws.opened, cut = nil, len(ws.byEnd) > maxWindows
	for len(ws.byEnd) > maxWindows || len(ws.byEnd) > 0 && !ws.byEnd[0].end.After(now) {
		w := ws.byEnd[0]
		ws.byEnd[0], ws.byEnd = nil, ws.byEnd[1:]
		busy := w.count > 0
		if busy {
			w.late = true
			alarms = append(alarms, w.take())
		}
		if busy && len(ws.byEnd) < maxWindows {
			w.end, ws.byEnd = now.Add(windowLength), append(ws.byEnd, w)
		} else {
			delete(ws.open, w.target)
		}
	}
	if len(ws.byEnd) == 0 {
		ws.open, ws.byEnd = nil, nil // a map never shrinks
	}
	return alarms, cut
}

func (w *window) take() alarm {
	a := w.alarm
	w.tally = tally{entry: a.entry}
	return a
}
