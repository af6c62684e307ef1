package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/config"
)

// operatorNeeds says which settings each operator command uses besides the database. It runs even if another
// setting names a variable or a file that this shell lacks. A command that is not listed needs every setting.
//
// The servers' URLs are not listed: commands take them from the store, and operator.Service checks the settings
// if it has to fall back on them.
var operatorNeeds = map[string][]config.Need{
	"approval allow":     {config.NeedMasterKey},
	"approval deny":      {config.NeedMasterKey},
	"approval list":      {config.NeedMasterKey},
	"client add":         {config.NeedClientRules},
	"client set":         {config.NeedClientRules},
	"explain":            {config.NeedRules},
	"grant add":          {config.NeedRules, config.NeedPersonalTokens},
	"keys rotate":        {config.NeedMasterKey, config.NeedKeyPolicy},
	"keys withdraw":      {config.NeedMasterKey, config.NeedKeyPolicy},
	"keys rotate-master": {config.NeedMasterKey},
	"restore":            {config.NeedMasterKey},
	"server verify":      {config.NeedOutbound},

	"audit":          nil,
	"backup":         nil,
	"client delete":  nil,
	"client list":    nil,
	"client secret":  nil,
	"client show":    nil,
	"grant list":     nil,
	"grant revoke":   nil,
	"keys list":      nil,
	"reload":         nil,
	"server accept":  nil,
	"server add":     nil,
	"server changes": nil,
	"server list":    nil,
	"server remove":  nil,
	"user add":       nil,
	"user delete":    nil,
	"user disable":   nil,
	"user enable":    nil,
	"user invite":    nil,
	"user list":      nil,
	"user passwd":    nil,
	"user reset":     nil,
	"user set":       nil,
}

// loadForOperator loads the settings that cmd needs.
func loadForOperator(cmd *cobra.Command, o config.Overrides) (*config.Config, error) {
	needs, isListed := operatorNeeds[strings.TrimPrefix(cmd.CommandPath(), cmd.Root().Name()+" ")]
	if !isListed {
		return config.Load(o)
	}
	cfg, err := config.LoadFor(o, needs...)
	if err != nil {
		return nil, err
	}
	warnOfMistypedVariables(cmd, cfg) // USHER_DATABSE would leave the command at the wrong database
	return cfg, nil
}
