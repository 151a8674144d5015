package bench

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The names of xmppd's metrics that the driver reads.
const (
	cacheHits   = "xmppd_cache_hits_total"
	cacheMisses = "xmppd_cache_misses_total"
	sessions    = "xmppd_sessions"
	goroutines  = "go_goroutines"
)

// Each request makes a new connection, as a load balancer's health check does.
var adminClient = http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}

const maxAdminBytes = 64 << 20

func newRequest(ctx context.Context, admin, path, token string) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+admin+path, nil)
	if err == nil && token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return request, err
}

func readToken(file string) (string, error) {
	token, err := os.ReadFile(file)
	if err != nil {
		return "", fmt.Errorf("--admin-token-file: %w", err)
	}
	return strings.TrimSpace(string(token)), nil
}

func get(ctx context.Context, admin, path, token string) (string, error) {
	request, err := newRequest(ctx, admin, path, token)
	if err != nil {
		return "", err
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return "", fmt.Errorf(`%w (name xmppd's admin port with --admin, or give --admin="" for another server)`, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: %s", request.URL, response.Status)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAdminBytes))
	return string(body), err
}

// Scrape returns xmppd's metrics by name, with any labels as they are written.
func Scrape(ctx context.Context, admin string) (map[string]float64, error) {
	text, err := get(ctx, admin, "/metrics", "")
	if err != nil {
		return nil, err
	}
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) == 2 {
			values[fields[0]], _ = strconv.ParseFloat(fields[1], 64)
		}
	}
	for _, name := range []string{cacheHits, cacheMisses, sessions, goroutines} {
		if _, ok := values[name]; !ok {
			return nil, fmt.Errorf("%s/metrics has no %s", admin, name)
		}
	}
	return values, nil
}

// scrape returns no metrics if there is no admin port.
func (f *fleet) scrape(ctx context.Context) (map[string]float64, error) {
	if f.Admin == "" {
		return nil, nil
	}
	return Scrape(ctx, f.Admin)
}

// sayCloses tells xmppd's side of a run that has failed.
func (f *fleet) sayCloses(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	metrics, _ := f.scrape(ctx) // the run's own error matters more
	for _, name := range slices.Sorted(maps.Keys(metrics)) {
		if strings.HasPrefix(name, "xmppd_closes_total") || strings.HasPrefix(name, "xmppd_limited_total") {
			f.say("%s %.0f", name, metrics[name])
		}
	}
}

var heapAlloc = regexp.MustCompile(`(?m)^# HeapAlloc = (\d+)$`)

func (f *fleet) liveHeap(ctx context.Context) (int64, error) {
	return LiveHeap(ctx, f.Admin, f.AdminTokenFile)
}

// LiveHeap has xmppd collect its garbage, and returns the bytes that remain.
func LiveHeap(ctx context.Context, admin, tokenFile string) (int64, error) {
	token, err := readToken(tokenFile)
	if err != nil {
		return 0, err
	}
	var profile string
	for range 2 { // a sync.Pool takes two collections to empty
		if profile, err = get(ctx, admin, "/debug/pprof/heap?gc=1&debug=1", token); err != nil {
			return 0, err
		}
	}
	match := heapAlloc.FindStringSubmatch(profile)
	if match == nil {
		return 0, fmt.Errorf("%s's heap profile has no HeapAlloc", admin)
	}
	return strconv.ParseInt(match[1], 10, 64)
}
