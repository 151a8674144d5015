package transfer

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"xmppd/internal/stanza"
)

const nsOldDelay = "jabber:x:delay" // XEP-0091

var (
	// soundStamp is XEP-0082's form in UTC, which XEP-0203 §3 demands. time.RFC3339 lets more through.
	soundStamp = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$`)

	// stampLayouts all tell the zone. The last is XEP-0091's, which is in UTC.
	stampLayouts = []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", "20060102T15:04:05"}

	// zoneHours are the abbreviations in Java's form of a date that have one meaning, unlike CST and IST.
	zoneHours = map[string]time.Duration{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
		"JST": 9, "KST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
)

// stamp is XEP-0082's form of a time.
func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// plausible returns zero for a time that has no stamp, or is before any was written.
func plausible(t time.Time) time.Time {
	if year := t.UTC().Year(); year < 1970 || year > 9999 {
		return time.Time{}
	}
	return t
}

// parseStamp returns zero unless the text names one moment.
func parseStamp(text string) time.Time {
	for _, layout := range stampLayouts {
		if t, err := time.Parse(layout, trim(text)); err == nil {
			return plausible(t)
		}
	}
	// Not time.Parse, which would read the abbreviation as this host's zone does.
	t, err := time.ParseInLocation(time.UnixDate, trim(text), time.UTC)
	zone, _ := t.Zone()
	if hours, known := zoneHours[zone]; err == nil && known {
		return plausible(t.Add(-hours * time.Hour))
	}
	return time.Time{}
}

// unixTime reads seconds, or Erlang's "megaseconds:seconds:microseconds". It returns zero for anything else.
func unixTime(text string) time.Time {
	var mega, seconds, micro int64
	if _, err := fmt.Sscanf(text, "%d:%d:%d", &mega, &seconds, &micro); err == nil {
		return plausible(time.Unix(mega*1e6+seconds, micro*1e3))
	}
	whole, _, _ := strings.Cut(text, ".")
	if seconds, err := strconv.ParseInt(whole, 10, 64); err == nil && seconds > 0 {
		return plausible(time.Unix(seconds, 0))
	}
	return time.Time{}
}

// mendDelays leaves a stanza only with delays that a client can read, and returns the time of the first, or zero.
func (e *entry) mendDelays(at place, el *element) (first time.Time) {
	hasNew := el.child(nsDelay, "delay") != nil
	el.children = slices.DeleteFunc(el.children, func(delay *element) bool {
		old := delay.is(nsOldDelay, "x") || delay.is(stanza.NSClient, "delay") // the second lacks its xmlns
		if !old && !delay.is(nsDelay, "delay") {
			return false
		}
		if old && hasNew { // it says the same
			return true
		}
		text := delay.attr("stamp")
		when := parseStamp(text)
		switch {
		case when.IsZero():
			e.omit(at, kindDates, 1, fmt.Sprintf("the stamp %.40q of a <%s> is not a time with a known zone, so it is left out", text, el.Name.Local))
			return true
		case old || !soundStamp.MatchString(text):
			delay.Name.Space, delay.Name.Local = nsDelay, "delay"
			delay.setAttr("stamp", stamp(when))
		}
		first = cmp.Or(first, when)
		return false
	})
	return first
}
