"""Options that the commands for prices share."""

from sedaemon.cli.fields import field_option

commodity_option = field_option("price.set", "--commodity")
direction_option = field_option("price.set", "--direction")
confirm_option = field_option("price.set", "--confirm", is_flag=True, default=None)
