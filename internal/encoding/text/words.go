package text

import (
	"fmt"
	"strings"
)

// Count returns "1 atom" or "2 atoms".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Few is how many names [FirstFew] lists.
const Few = 5

// FirstFew lists the first few names, and shows that there are more.
func FirstFew(names []string) string {
	if len(names) > Few {
		return strings.Join(names[:Few], ", ") + ", ..."
	}
	return strings.Join(names, ", ")
}
