package tsung

import (
	"strings"
	"testing"
)

// played is the report of a run at 550 logins a second, in which so many users log in each second and then stay.
func played(logins ...int) *Report {
	const idle, perUser = 20e6, 3000
	r, online := &Report{Rate: 550, IdleRSSBytes: idle}, 0
	for second, n := range logins {
		online += n
		s := stats{totals: map[string]int{"connected": online}, timings: map[string]timing{"tr_online": {count: online}}}
		r.add(s, Sample{Seconds: float64(second + 1), RSSBytes: int64(idle + perUser*online)})
	}
	r.Users, r.LoginsDue = online, online
	return r
}

func page(t *testing.T, r *Report) string {
	t.Helper()
	var text strings.Builder
	if err := r.writeHTML(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestMissedRateIsSaid(t *testing.T) {
	slow := played(0, 158, 158, 158, 158, 158, 158)
	for _, text := range []string{slow.String(), page(t, slow)} {
		if !strings.Contains(text, "158 of the 550 logins a second") || strings.Contains(text, "Passed") {
			t.Errorf("a slow run is told as:\n%s", text)
		}
	}
	if err := slow.Err(); err != nil { // the exit status is for errors, and Tsung may be what is slow
		t.Error(err)
	}
	for name, r := range map[string]*Report{
		"somewhat short":                 played(0, 509, 509, 509, 509, 509, 509),
		"ends early in its third second": played(0, 300, 550, 10),
		"over in a moment":               played(0, 40),
	} {
		if text := r.String() + page(t, r); strings.Contains(text, "of the 550") || !strings.Contains(text, "Passed") {
			t.Errorf("a run that is %s is told as:\n%s", name, text)
		}
	}
}

func TestMemoryPerUserIsGivenOrItsAbsenceExplained(t *testing.T) {
	for name, r := range map[string]*Report{"settles": played(100, 100, 0, 0, 0, 0, 0, 0), "is too short to settle": played(100, 100, 0)} {
		if r.RSSBytesPerUser != 3000 || strings.Contains(r.String(), "--pid") {
			t.Errorf("a run that %s gives %v", name, r)
		}
	}
	if unseen := new(Report); !strings.Contains(unseen.String(), "--pid") || !strings.Contains(page(t, unseen), "--pid") {
		t.Errorf("a server that cannot be seen gives %v", unseen)
	}
}
