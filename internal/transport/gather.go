package transport

import "time"

// A write costs far more than what it carries, so a busy loop lets output that is not urgent gather into fewer writes.
const (
	// quietPercent is the share of its time that a loop can work without counting as busy.
	quietPercent = 40
	// burstAllowance is the work beyond that share which still adds no delay: one large fan-out, or being descheduled.
	burstAllowance = 10 * time.Millisecond
	// maxGather bounds the delay.
	maxGather = 40 * time.Millisecond
	// maxExcess bounds how long a loop stays busy after its load has gone.
	maxExcess = burstAllowance + maxGather*3/2
)

// gather is a leaky bucket of a loop's working time. The delay rises with it until the load fits or maxGather is reached.
type gather struct {
	excess time.Duration // work beyond the quiet share
	at     time.Duration // when excess was right
	since  time.Duration // when the loop first saw the batch that is waiting; 0 if there is none
	due    time.Duration // when the timer fires
	timer  *time.Timer
}

func (g *gather) excessAt(now time.Duration) time.Duration {
	return max(0, g.excess-(now-g.at)/100*quietPercent)
}

// record counts one turn.
func (g *gather) record(start, end time.Duration) {
	g.excess = min(g.excessAt(start)+(end-start)/100*(100-quietPercent), maxExcess)
	g.at = end
}

func (g *gather) delay(now time.Duration) time.Duration {
	return min(max(0, g.excessAt(now)-burstAllowance), maxGather)
}

// takeLazy takes the waiting flushes if they have gathered for long enough, or else sets the timer. The caller holds the lock.
func (l *loop) takeLazy(now time.Duration) {
	g := &l.gather
	if len(l.lazy.in) > 0 {
		if g.since == 0 {
			g.since = now
		}
		switch due := g.since + g.delay(now); {
		case l.lazy.taken(): // the batch before is still being written
		case now >= due:
			l.lazy.take()
			g.since = 0
		case now >= g.due:
			g.due = due
			g.timer.Reset(due - now)
		}
	}
	l.gathering = g.since != 0
}
