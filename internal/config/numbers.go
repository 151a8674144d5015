package config

import (
	"fmt"
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	maxCount = 1<<31 - 1
	maxSize  = 1 << 40
)

var boolean = kind[bool]{toml: strconv.FormatBool, parse: func(s string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(s)) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", s)
}}

var level = kind[slog.Level]{
	placeholder: "LEVEL",
	toml:        func(l slog.Level) string { return quote(strings.ToLower(l.String())) },
	parse: func(s string) (l slog.Level, err error) {
		if l.UnmarshalText([]byte(strings.TrimSpace(s))) != nil {
			return 0, fmt.Errorf("%q is not one of debug, info, warn, error", s)
		}
		return l, nil
	},
}

func between(least, most int) kind[int] {
	return kind[int]{placeholder: "N", toml: strconv.Itoa, parse: func(s string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(strings.TrimSpace(s), "_", ""))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, least, most)
		}
		return n, nil
	}}
}

func duration(least time.Duration) kind[time.Duration] {
	format := func(d time.Duration) string {
		s := d.String()
		if strings.HasSuffix(s, "m0s") {
			s = strings.TrimSuffix(s, "0s")
		}
		if strings.HasSuffix(s, "h0m") {
			s = strings.TrimSuffix(s, "0m")
		}
		return s
	}
	return kind[time.Duration]{
		placeholder: "TIME",
		toml:        func(d time.Duration) string { return quote(format(d)) },
		parse: func(s string) (time.Duration, error) {
			text := strings.ReplaceAll(s, " ", "")
			d, err := time.ParseDuration(text)
			if days, bad := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); bad == nil && strings.HasSuffix(text, "d") {
				d, err = time.Duration(days)*24*time.Hour, nil
			}
			if err != nil {
				return 0, fmt.Errorf("%q is not a time with its unit, such as 500ms, 30s, 5m, 1h or 30d", s)
			}
			if d < least {
				return 0, fmt.Errorf("%q is less than %s", s, format(least))
			}
			return d, nil
		},
	}
}

var (
	sizePattern = regexp.MustCompile(`^(\d+(?:\.\d{1,2})?) *([a-z]*)$`) // "1.000KB" could mean one or a thousand
	sizeUnits   = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30,
	}
)

// size does without humanize.ParseBytes, which reads "1,5MiB" as 15 MiB and "256k" as 256,000.
func size(least int) kind[int] {
	return kind[int]{
		placeholder: "SIZE",
		toml: func(n int) string {
			if s := formatSize(n); strings.HasSuffix(s, "B") {
				return quote(s)
			}
			return strconv.Itoa(n)
		},
		parse: func(s string) (int, error) {
			m := sizePattern.FindStringSubmatch(strings.ToLower(strings.ReplaceAll(strings.TrimSpace(s), "_", "")))
			if m == nil || sizeUnits[m[2]] == 0 {
				return 0, fmt.Errorf("%q is not a size such as 10000, 256KiB or 2MiB", s)
			}
			n, err := strconv.ParseFloat(m[1], 64)
			if n *= sizeUnits[m[2]]; err != nil || n < float64(least) || n > maxSize {
				return 0, fmt.Errorf("%q is not from %s to %s", s, formatSize(least), formatSize(maxSize))
			}
			return int(n), nil
		},
	}
}

// orZero also takes 0, which leaves the value to the server.
func orZero(k kind[int]) kind[int] {
	parse := k.parse
	k.parse = func(s string) (int, error) {
		if strings.TrimSpace(s) == "0" {
			return 0, nil
		}
		return parse(s)
	}
	return k
}

func formatSize(n int) string {
	unit := ""
	for _, next := range []string{"KiB", "MiB", "GiB"} {
		if n == 0 || n%1024 != 0 {
			break
		}
		n, unit = n/1024, next
	}
	return strconv.Itoa(n) + unit
}
