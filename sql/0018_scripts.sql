-- Where a script wants to hear of its reply's delivery, and which reports it has been sent.
ALTER TABLE messages ADD report_url text;
ALTER TYPE new_exchange ADD ATTRIBUTE report_url text;
ALTER TABLE delivery_reports ADD is_passed_on boolean;
