package xmlstream

import (
	"fmt"
	"testing"
)

func TestRepeatedAttributeIsFoundAmongAnyNumber(t *testing.T) { // XML 1.0 §3.1, Namespaces in XML §6.3
	for pair, repeated := range map[[2]string]bool{
		{"x", "x"}: true, {"a:x", "a:x"}: true, {"a:x", "same:x"}: true, {"xmlns:x", "xmlns:x"}: true, {"xml:x", "xml:x"}: true,
		{"x", "y"}: false, {"x", "a:x"}: false, {"a:x", "b:x"}: false, {"xmlns:x", "x"}: false, {"xmlns:x", "a:x"}: false,
	} {
		for _, between := range []int{0, fewAttributes - 2, fewAttributes, 126, 127, 1000} {
			doc := fmt.Sprintf("<e xmlns:a='u' xmlns:same='u' xmlns:b='v'><e %s='1'%s %s='2'/></e>", pair[0], attributes(" a:n%d=''", between), pair[1])
			if _, err := new(Tree).Parse([]byte(doc), "", Limits{}); (err != nil) != repeated {
				t.Errorf("%q with %d between them: %v", pair, between, err)
			}
		}
	}
}
