package dns_test

import (
	"fmt"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
)

func ExampleRecord_ZoneLine() {
	subject, err := identity.ParseSubject(identity.Cluster, "mesh.example.com")
	if err != nil {
		panic(err)
	}
	fmt.Println(dns.Record{Name: subject.RotationName(false), Value: "v=dmp1;t=rotation;...", TTL: time.Hour}.ZoneLine())
	// Output: rotate.cluster.mesh.example.com. 3600 IN TXT "v=dmp1;t=rotation;..."
}
