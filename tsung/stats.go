package tsung

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// stats is what Tsung has measured so far.
type stats struct {
	totals  map[string]int    // counters, and how many are connected now
	timings map[string]timing // of the whole run
	still   int               // for how many of its reports no session has ended
}

type timing struct {
	count    int
	sum, max float64 // milliseconds
}

// statsLog follows tsung.log while Tsung writes it.
type statsLog struct {
	stats
	pattern string
	file    *os.File
	partial []byte // a line that is still being written
}

func (l *statsLog) read() stats {
	if l.file == nil {
		paths, _ := filepath.Glob(l.pattern)
		if len(paths) == 0 {
			return l.stats
		}
		l.file, _ = os.Open(paths[0]) // tried again at the next call
	}
	more, _ := io.ReadAll(l.file)
	text := append(l.partial, more...)
	end := bytes.LastIndexByte(text, '\n') + 1
	for line := range strings.Lines(string(text[:end])) {
		l.parse(line)
	}
	l.partial = text[end:]
	return l.stats
}

func (l *statsLog) close() { l.file.Close() }

// parse takes one line. A counter is "stats: NAME increase total", and a timing is
// "stats: NAME count mean deviation max min earlier-mean earlier-count", where the first three cover one interval.
func (s *stats) parse(line string) {
	fields := strings.Fields(line)
	if len(fields) < 4 || fields[0] != "stats:" {
		return
	}
	if s.totals == nil {
		s.totals, s.timings = map[string]int{}, map[string]timing{}
	}
	name := fields[1]
	number := func(i int) float64 {
		n, _ := strconv.ParseFloat(fields[i], 64)
		return n
	}
	switch len(fields) {
	case 4:
		if name == "finish_users_count" {
			if s.still++; number(2) > 0 {
				s.still = 0
			}
		}
		s.totals[name] = int(number(3))
	case 9:
		s.timings[name] = timing{count: int(number(2) + number(8)), sum: number(2)*number(3) + number(7)*number(8), max: number(5)}
	}
}

// over reports whether this many sessions have ended, long enough ago for all their counts to have been written.
func (s stats) over(sessions int) bool {
	return sessions > 0 && s.totals["finish_users_count"] >= sessions && s.still >= 2
}

// errors returns the counters that mean failure.
func (s stats) errors() map[string]int {
	failures := map[string]int{}
	for name, count := range s.totals {
		if count > 0 && (strings.HasPrefix(name, "error") || name == "timeout" || name == "match_stop") {
			failures[name] = count
		}
	}
	return failures
}
