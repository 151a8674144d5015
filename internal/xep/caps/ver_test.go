package caps

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/router"
)

func TestResultTooLargeToSortOnALoopIsNotBelieved(t *testing.T) {
	for features, want := range map[int]bool{500: true, 5000: false} {
		var xml strings.Builder
		for i := range features {
			fmt.Fprintf(&xml, "<feature var='urn:example:%d'/>", i)
		}
		query, err := router.Parse([]byte("<query xmlns='" + nsInfo + "'>" + xml.String() + "</query>"))
		if _, ok := canonical(query); err != nil || ok != want {
			t.Errorf("%d features: %v, %v", features, ok, err)
		}
	}
}
