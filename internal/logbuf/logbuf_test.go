package logbuf

import (
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func open(t *testing.T, o Options) *Log {
	t.Helper()
	l, err := Open(o)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestBlockedOutputDropsAndCountsLines(t *testing.T) {
	r, w := io.Pipe()
	l := open(t, Options{Fallback: w})
	const logged = 5000
	for range logged {
		l.Info("event", "padding", strings.Repeat("x", 1000))
	}
	go func() {
		l.Close(t.Context())
		w.Close()
	}()
	output, _ := io.ReadAll(r)
	written := int64(strings.Count(string(output), "msg=event"))
	if l.Dropped() == 0 || written+l.Dropped() != logged || !strings.Contains(string(output), "lines were dropped") {
		t.Errorf("%d written and %d dropped of %d", written, l.Dropped(), logged)
	}
}

func TestCloseGivesUpOnABlockedOutput(t *testing.T) {
	r, w := io.Pipe()
	l := open(t, Options{Fallback: w})
	l.Info("never read")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	l.Close(ended)
	r.Close()
	l.Close(t.Context())
	if l.Dropped() != 1 {
		t.Errorf("%d lines dropped, want the one that failed to be written", l.Dropped())
	}
}

func TestRotationAndLevel(t *testing.T) {
	name := filepath.Join(t.TempDir(), "log")
	l := open(t, Options{File: name, JSON: true})
	if err := os.Rename(name, name+".1"); err != nil {
		t.Fatal(err)
	}
	if err := l.Reopen(); err != nil {
		t.Fatal(err)
	}
	l.Debug("hidden")
	l.SetLevel(slog.LevelDebug)
	l.Debug("shown", "user", "a\nb")
	l.Close(t.Context())
	if got, _ := os.ReadFile(name); strings.Count(string(got), "\n") != 1 || !strings.Contains(string(got), `"msg":"shown"`) {
		t.Errorf("the new file holds %q", got)
	}
}
