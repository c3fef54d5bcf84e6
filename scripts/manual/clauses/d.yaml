title: "Annex D.4.4.3: block tariffs"
rows:
- clause: D.4.4.3
  rule: A server gives the number of block thresholds in Publish Price, and serves the block threshold, period and price attributes
  tests: [test_blocks_alone_are_republished_at_each_crossing_and_period, test_each_tier_of_a_combined_tariff_can_have_its_own_blocks]
- clause: D.4.4.3
  rule: A client takes block prices from the Block Price Information attributes
  unmet: Our client takes prices and thresholds from the tariff commands of D.4.4.4. With a server that has only the attributes, it goes by the price in Publish Price, and a meter counts no blocks of its own.
- clause: D.4.4.3.2
  rule: A server does not change the thresholds or prices of an active block period
  tests: [test_new_block_prices_start_a_new_block_period]
  unmet: "`price import --correct` changes them within the period, to put a mistake right."
- clause: D.4.4.3.2
  rule: A price of blocks alone lasts until changed, and is published again at each period's start and each threshold crossing
  tests: [test_blocks_alone_are_republished_at_each_crossing_and_period]
- clause: D.4.4.3.2
  rule: A client checks the block period attributes after a Publish Price, and hourly
  tests: [test_a_client_finds_by_the_attributes_that_a_block_period_ended_early]
- clause: D.4.4.3.3
  rule: Blocks in tiers and tiers in blocks are both catered for
  tests: [test_each_tier_of_a_combined_tariff_can_have_its_own_blocks]
