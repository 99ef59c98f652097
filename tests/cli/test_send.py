"""`mtnd send`, where it needs no node."""

from tests.cli.running import CommandTest


class SendTests(CommandTest):
    def test_a_failure_among_several_says_which_and_that_the_rest_were_not_sent(self):
        config = self.file("a.toml", 'agency = "AMR"')
        outcome = self.mtnd("send", "-c", config, '[{"type": "10"}, {"type": "80"}]')
        self.assertEqual(outcome.status, 1)
        self.assertRegex(outcome.err, "message 1 of 2: .*Those after it were not sent")
