package bus

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/cluster/wire"
)

func TestRecordsArriveOnceAndInOrderWhateverNATSDoes(t *testing.T) {
	t.Parallel()
	random, held := rand.New(rand.NewPCG(1, 1)), map[string][]byte{}
	a, b := pair(t, func(from string, message []byte) [][]byte {
		switch n := random.IntN(100); {
		case n < 10:
			return nil
		case n < 15:
			return [][]byte{message, message}
		case n < 20: // it swaps places with an earlier one
			message, held[from] = held[from], message
		}
		return [][]byte{message}
	})
	links := []*Link{a.up(t, 1), b.up(t, 1)}

	var want []string
	var arrived atomic.Int64
	for i := range 1000 {
		record := fmt.Sprint(i, " ")
		if i%100 == 0 {
			record += strings.Repeat("x", 2*maxFrame)
		}
		want = append(want, record)
		for _, l := range links {
			l.Send([]byte(record), func(ok bool) {
				if ok {
					arrived.Add(1)
				}
			})
		}
	}
	a.await(t, "all is acknowledged", func() bool { return arrived.Load() == int64(2*len(want)) })
	for _, n := range []node{a, b} {
		n.locked(func() {
			if !slices.Equal(n.records, want) || n.downs > 0 {
				t.Errorf("%d records came for %d, or not in order; the link went down %d times", len(n.records), len(want), n.downs)
			}
		})
	}
	if a.resent.Load()+b.resent.Load() == 0 {
		t.Error("nothing had to be sent again, so nothing was tested")
	}
}

func TestLastRecordIsSentAgainThoughNothingFollows(t *testing.T) {
	t.Parallel()
	lost := 0
	a, b := pair(t, func(_ string, message []byte) [][]byte {
		if strings.Contains(string(message), "the last word") && lost < 2 {
			lost++
			return nil
		}
		return [][]byte{message}
	})
	a.up(t, 1).Send([]byte("the last word"), nil)
	b.await(t, "it arrives", func() bool { return slices.Equal(b.records, []string{"the last word"}) })
}

func TestLinkCutOneWayStartsAfreshAtBothEnds(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	a, b := pair(t, func(from string, message []byte) [][]byte {
		if cut.Load() && from == "a" {
			return nil
		}
		return [][]byte{message}
	})
	first, fate := a.up(t, 1), make(chan bool, 1)
	b.up(t, 1)
	cut.Store(true)
	first.Send([]byte("stale"), func(arrived bool) { fate <- arrived })
	if <-fate {
		t.Fatal("a record that never left was acknowledged")
	}
	cut.Store(false)
	b.up(t, 2)
	if first.Send([]byte("late"), nil) {
		t.Error("a link that is down took a record")
	}
	for arrived := false; !arrived; { // the ends may need more than one round to agree
		arrived = a.up(t, 2).Send([]byte("fresh"), func(arrived bool) { fate <- arrived }) && <-fate
	}
	b.await(t, "only the new link's record has come", func() bool { return slices.Equal(slices.Compact(b.records), []string{"fresh"}) })
}

const other ID = 7

// linked is an idle bus that has just heard the first frame of another node.
func linked(now time.Time) node {
	n := idle(Config{})
	n.tick(now)
	n.message(frame{from: other, term: 1}.append(nil), now)
	return n
}

func carrying(record string) []byte {
	return frame{from: other, term: 1, yourTerm: 1, data: wire.Writer(nil).Text(record)}.append(nil)
}

func TestSilentNodeOutlastsANATSRestartButNotTenSeconds(t *testing.T) {
	start := time.Now()
	n, silence := linked(start), time.Duration(0)
	for n.downs == 0 && silence < time.Minute {
		silence += n.Heartbeat() / ticksPerBeat
		n.tick(start.Add(silence))
	}
	if silence < 5*time.Second || silence > 9*time.Second {
		t.Errorf("it was given up after %v", silence)
	}
}

func TestNodeThatStoodStillBlamesNoOther(t *testing.T) {
	start := time.Now()
	n := linked(start)
	if n.tick(start.Add(time.Minute)); n.downs != 0 {
		t.Error("the other node was given up before its messages were read")
	}
}

func TestNodeThatStoodStillTakesOnlyWhatIsSentAgain(t *testing.T) {
	start := time.Now()
	n, acknowledged := linked(start), false
	n.link.Send([]byte("ours"), func(arrived bool) { acknowledged = arrived })
	waited := frame{from: other, term: 1, yourTerm: 1, ack: 5, data: wire.Writer(nil).Text("theirs"), yourStamp: n.stamp(start)}
	woken := start.Add(deadBeats * n.Heartbeat())
	n.message(waited.append(nil), woken)
	if answer, _ := n.link.nextFrame(false, maxFrame); len(n.records) > 0 || !acknowledged || !answer.gap {
		t.Fatalf("records %q, ours acknowledged %v, answer %+v", n.records, acknowledged, answer)
	}
	waited.yourStamp = n.stamp(woken)
	if n.message(waited.append(nil), woken); !slices.Equal(n.records, []string{"theirs"}) || n.downs > 0 {
		t.Errorf("records %q, downs %d", n.records, n.downs)
	}
}

func TestFrameKeepsToItsOverhead(t *testing.T) {
	const most = math.MaxUint64
	f := frame{from: most, term: most, yourTerm: most, offset: most, ack: most, data: make([]byte, maxFrame), stamp: most, yourStamp: most, clock: most}
	if overhead := len(f.append(nil)) - maxFrame; overhead > frameOverhead {
		t.Errorf("it takes %d bytes", overhead)
	}
}

func TestFrameWithoutStampsIsTaken(t *testing.T) {
	n, message := linked(time.Now()), carrying("from the first release")
	if n.message(message[:len(message)-3], time.Now().Add(time.Minute)); len(n.records) != 1 {
		t.Error("it was dropped")
	}
}

func TestGoodbyeEndsALinkAtOnce(t *testing.T) {
	n := linked(time.Now())
	l, lost := n.link, false
	l.Send([]byte("too late"), func(arrived bool) { lost = !arrived })
	if n.message(About{Gone: true}.append(other), time.Now()); n.downs != 1 || !lost || !l.About().Gone {
		t.Errorf("downs %d, told of the loss %v, %+v", n.downs, lost, l.About())
	}
}

func TestFullLinkStartsAfresh(t *testing.T) {
	n := linked(time.Now())
	if n.link.Send(make([]byte, MaxWaiting+1), nil) || n.link.Send([]byte("after the gap"), nil) {
		t.Error("the link took a record past its bound, or one after that")
	}
	if n.tick(time.Now()); n.downs != 1 {
		t.Error("the link stayed up with a gap in it")
	}
}

func TestAnotherVersionIsIgnoredAndNamed(t *testing.T) {
	n, message := linked(time.Now()), carrying("from the future")
	message[0] = version + 1
	n.message(message, time.Now())
	n.message(message, time.Now())
	if len(n.records) != 0 || strings.Count(n.log.String(), fmt.Sprintf("theirs=%d ours=%d", version+1, version)) != 1 {
		t.Errorf("records %q, log:\n%s", n.records, &n.log)
	}
}

func TestLaterReleaseMayAddFieldsAndKinds(t *testing.T) {
	n := linked(time.Now())
	n.message(wire.Writer(nil).Uint(version).Uint(99).Uint(uint64(other)).Text("a new kind"), time.Now())
	n.message(About{Release: "next"}.append(other).Text("a new field"), time.Now())
	n.message(wire.Writer(carrying("hello")).Text("a new field"), time.Now())
	if n.downs != 0 || n.link.About().Release != "next" || !slices.Equal(n.records, []string{"hello"}) {
		t.Errorf("downs %d, records %q", n.downs, n.records)
	}
}

func FuzzMessages(f *testing.F) {
	f.Add(carrying("one"), carrying("one"))
	f.Add([]byte(About{Host: "h", Gone: true}.append(other)), frame{from: other, term: 2, yourTerm: 1, ack: 3, gap: true}.append(nil))
	f.Add(frame{from: other, term: 1, yourTerm: 1, ack: 5, data: []byte{3, 'a'}}.append(nil),
		frame{from: other, term: 1, yourTerm: 1, offset: 1, data: []byte("abc")}.append(nil))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		now := time.Now()
		n, told := linked(now), 0
		n.link.Send([]byte("ours"), func(bool) { told++ })
		for _, message := range [][]byte{first, second} {
			n.message(message, now)
			for _, l := range *n.links.Load() {
				l.nextFrame(true, maxFrame)
			}
			n.tick(now)
		}
		for _, l := range *n.links.Load() {
			n.drop(l, "the test is over")
		}
		if told != 1 || n.ups != n.downs {
			t.Errorf("a record's sender was told %d times; %d links came up and %d went down", told, n.ups, n.downs)
		}
	})
}
