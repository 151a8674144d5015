package tsung

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Report is the outcome of a run. Its memory and CPU figures are zero if the server's process could not be seen.
type Report struct {
	Kind           Kind      `json:"kind"`
	Server         string    `json:"server"`
	TLS            bool      `json:"tls"`
	Users          int       `json:"users"`
	Rate           float64   `json:"rate"`
	SessionSeconds float64   `json:"session_seconds"`
	Started        time.Time `json:"started"`
	Interrupted    bool      `json:"interrupted"`

	LoginsDue       int               `json:"logins_due"`
	Logins          int               `json:"logins"`     // that got as far as sending presence
	LoginRate       float64           `json:"login_rate"` // achieved, in logins a second
	PeakOnline      int               `json:"peak_online"`
	IdleRSSBytes    int64             `json:"idle_rss_bytes"`
	PeakRSSBytes    int64             `json:"peak_rss_bytes"`
	RSSBytesPerUser float64           `json:"rss_bytes_per_user"` // growth since idle, 5 s after the last login, or with the most online if they had left by then
	Timings         map[string]Timing `json:"timings"`            // "login" runs from connecting until the session is open
	Errors          map[string]int    `json:"errors"`             // by Tsung's names; match_stop is a reply that was not the expected one
	Samples         []Sample          `json:"samples"`

	login       timing // at the last sample
	first, last Sample // in which the number of logins rose
	settled     bool   // RSSBytesPerUser is from after the last login
}

// Timing sums up one step of the scenario.
type Timing struct {
	Count      int     `json:"count"`
	MeanMillis float64 `json:"mean_ms"`
	MaxMillis  float64 `json:"max_ms"`
}

// Sample is the state of a run at one moment.
type Sample struct {
	Seconds     float64 `json:"seconds"`
	Online      int     `json:"online"`
	Logins      int     `json:"logins"`   // so far
	Errors      int     `json:"errors"`   // so far
	LoginMillis float64 `json:"login_ms"` // the mean since the last sample; zero if there were none
	RSSBytes    int64   `json:"rss_bytes"`
	CPUPercent  float64 `json:"cpu_percent"` // of one core
}

// String is a line of progress.
func (s Sample) String() string {
	line := fmt.Sprintf("%4.0f s  %d online, %d logins, %d errors", s.Seconds, s.Online, s.Logins, s.Errors)
	if s.RSSBytes > 0 {
		line += fmt.Sprintf("; server at %.0f MB and %.0f%% CPU", float64(s.RSSBytes)/1e6, s.CPUPercent)
	}
	return line
}

// String sums the run up in a line, and adds one for each thing that its figures must be read with.
func (r *Report) String() string {
	line := fmt.Sprintf("%d of %d logins, at most %d online; connect and login took %.1f ms on average",
		r.Logins, r.LoginsDue, r.PeakOnline, r.Timings["login"].MeanMillis)
	if r.LoginRate > 0 {
		line += fmt.Sprintf("; %.0f logins a second", r.LoginRate)
	}
	if r.RSSBytesPerUser != 0 {
		line += fmt.Sprintf("; RSS grew by %.0f bytes a user", r.RSSBytesPerUser)
	}
	for _, caveat := range []string{r.missedRate(), r.unmeasured()} {
		if caveat != "" {
			line += "\n" + caveat
		}
	}
	return line
}

// missedRate says so if all logins came, but clearly more slowly than was asked.
func (r *Report) missedRate() string {
	const (
		usualShare = 0.9 // Tsung always falls somewhat short
		blur       = 2   // seconds: samples lag, and logins may fill only the start of the last
	)
	seconds := r.last.Seconds - r.first.Seconds
	if r.Logins < r.LoginsDue || seconds <= blur || r.LoginRate*seconds >= usualShare*r.Rate*(seconds-blur) {
		return ""
	}
	return fmt.Sprintf("The run reached only %s of the %s logins a second that were asked for, with at most %d of %d users online. "+
		"Unless login times rose, it is Tsung that fell behind: give it more cores, or another machine with --client.",
		humanize.FtoaWithDigits(r.LoginRate, 1), humanize.Ftoa(r.Rate), r.PeakOnline, r.Users)
}

func (r *Report) unmeasured() string {
	if r.IdleRSSBytes > 0 {
		return ""
	}
	return "Memory and CPU were not measured, as the server's process was not found. If it is on this machine, name it with --pid."
}

// settleSeconds is five, less the half second by which a sample lags on average.
const settleSeconds = 4.5

// add completes a sample of the server with what Tsung has counted, and keeps it.
func (r *Report) add(s stats, sample Sample) Sample {
	r.Logins, r.Errors, r.Timings = s.timings["tr_online"].count, s.errors(), map[string]Timing{}
	for name, t := range s.timings {
		if step, ok := strings.CutPrefix(name, "tr_"); (ok || strings.HasPrefix(name, "xmpp_")) && t.count > 0 {
			r.Timings[step] = Timing{Count: t.count, MeanMillis: t.sum / float64(t.count), MaxMillis: t.max}
		}
	}
	sample.Online, sample.Logins = s.totals["connected"], r.Logins
	for _, count := range r.Errors {
		sample.Errors += count
	}
	if login := s.timings["tr_login"]; login.count > r.login.count {
		sample.LoginMillis = (login.sum - r.login.sum) / float64(login.count-r.login.count)
		r.login = login
	}
	r.PeakOnline, r.PeakRSSBytes = max(r.PeakOnline, sample.Online), max(r.PeakRSSBytes, sample.RSSBytes)
	if sample.Logins > r.last.Logins {
		r.first, r.last, r.settled = cmp.Or(r.first, sample), sample, false
		if seconds := r.last.Seconds - r.first.Seconds; seconds > 0 {
			r.LoginRate = float64(r.last.Logins-r.first.Logins) / seconds
		}
	}
	if !r.settled && sample.RSSBytes > 0 && sample.Online > r.PeakOnline/2 {
		r.settled = r.last.Logins > 0 && sample.Seconds-r.last.Seconds > settleSeconds
		if r.settled || sample.Online == r.PeakOnline {
			r.RSSBytesPerUser = float64(sample.RSSBytes-r.IdleRSSBytes) / float64(sample.Online)
		}
	}
	r.Samples = append(r.Samples, sample)
	return sample
}

// Err says what went wrong. It is nil if every user logged in and Tsung counted no error.
func (r *Report) Err() error {
	var faults []string
	if r.Interrupted {
		faults = append(faults, "the run was interrupted")
	}
	if r.Logins < r.LoginsDue {
		faults = append(faults, fmt.Sprintf("only %d of %d logins succeeded", r.Logins, r.LoginsDue))
	}
	for _, name := range slices.Sorted(maps.Keys(r.Errors)) {
		faults = append(faults, fmt.Sprintf("%d × %s%s", r.Errors[name], name, hints[name]))
	}
	if faults == nil {
		return nil
	}
	return errors.New(strings.Join(faults, "; "))
}

var hints = map[string]string{
	"match_stop":                   " (the server refused a step: are the accounts seeded with this domain and password, and does it need TLS?)",
	"error_abort_max_conn_retries": " (could not connect)",
	"error_closed":                 " (the server closed the connection)",
	"error_timeout":                " (no reply within a minute)",
	"error_abort":                  " (the run passed its time limit)",
}

func (r *Report) save(dir string) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	var page bytes.Buffer
	if err := r.writeHTML(&page); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(filepath.Join(dir, "report.json"), append(data, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "report.html"), page.Bytes(), 0o644))
}
