package model

import (
	"fmt"
	"strings"
	"time"
)

// journal is what a player has said and heard.
type journal struct {
	who     string
	history []event
}

type event struct {
	at          time.Time
	about, what string // about is empty if the event concerns everyone
}

func (j *journal) note(about, what string) {
	j.history = append(j.history, event{time.Now(), about, what})
}

// story is the end of the history, as far as it concerns about or its domain.
func (j *journal) story(about string) string {
	var lines []string
	for _, e := range j.history {
		if e.about == "" || bare(e.about) == about || strings.HasSuffix(about, "@"+e.about) {
			lines = append(lines, fmt.Sprintf("  %s %s %s\n", e.at.Format("05.000000"), j.who, e.what))
		}
	}
	return strings.Join(lines[max(0, len(lines)-20):], "")
}
