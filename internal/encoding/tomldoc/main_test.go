package tomldoc

import (
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedRapid()
	m.Run()
}
