package sysctl

import (
	"fmt"
	"strings"
	"text/tabwriter"
)

// Status is the verdict on one limit.
type Status string

// The verdicts. Only Short fails a check.
const (
	OK      Status = "ok"
	Short   Status = "short"
	Unknown Status = "unknown" // it cannot be read here
	Unused  Status = "unused"  // it does not apply to this host or process
)

// Row compares one limit with what is needed.
type Row struct {
	Setting string `json:"setting"`
	Current string `json:"current"`
	Needed  string `json:"needed"`
	Why     string `json:"why"`
	Status  Status `json:"status"`
	Advice  string `json:"advice,omitempty"` // what to do where Apply cannot help
}

// Report is the result of a check.
type Report struct {
	Connections int    `json:"connections"`
	Role        Role   `json:"role"`
	OK          bool   `json:"ok"`
	Rows        []Row  `json:"settings"`
	Capacity    int    `json:"capacity"` // the users that the host can hold now
	Binding     string `json:"binding"`  // the setting that stops it first
}

// String returns the table, any advice, and the capacity.
func (r *Report) String() string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SETTING\tCURRENT\tNEEDED\tSTATUS\tWHY")
	for _, row := range r.Rows {
		status := string(row.Status)
		if row.Status == Short {
			status = strings.ToUpper(status)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", row.Setting, row.Current, row.Needed, status, row.Why)
	}
	_ = table.Flush() // a strings.Builder does not fail
	b.WriteString("\n")
	for _, row := range r.Rows {
		if row.Advice != "" {
			fmt.Fprintf(&b, "%s: %s\n", row.Setting, row.Advice)
		}
	}
	fmt.Fprintf(&b, "This host can hold %d users now. What stops it first: %s.\n", r.Capacity, r.Binding)
	return b.String()
}
